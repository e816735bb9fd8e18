"""One file a command: parse the options, call the Python interface, print."""
