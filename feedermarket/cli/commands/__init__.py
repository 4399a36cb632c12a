"""One module a command. Each adds itself to the application."""
