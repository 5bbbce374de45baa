"""The configuration of a home (a store's folder): its keys, hosts and settings, and the address of its kernel."""
