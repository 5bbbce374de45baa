"""What a home says of Famke: its keys, hosts and settings, and where its kernel is found."""
