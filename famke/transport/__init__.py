"""How links are carried: the poll loop, local sockets, TCP and ssh."""
