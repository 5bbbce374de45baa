"""`--host`: a shell on another host, and the client here that gives it orders."""
