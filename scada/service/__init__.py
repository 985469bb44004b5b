"""The acquisition process: devices, protection and the historian, with the web process under it."""
