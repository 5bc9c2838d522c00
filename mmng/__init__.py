"""The ``mmng`` command: arguments, files and terminal output. The mathematics is in `derive` and `verify`."""
