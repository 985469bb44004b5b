"""Wind and turbine physics behind the device simulators."""
