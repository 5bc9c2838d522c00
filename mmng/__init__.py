"""The ``mmng`` command: arguments, files and terminal output. It holds no mathematics."""
