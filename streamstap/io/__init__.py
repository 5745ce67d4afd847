"""Messages, sockets, recordings and exports."""
