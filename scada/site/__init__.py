"""The site file: its tables, the channels that they declare, and errors that name the key and the fix."""
