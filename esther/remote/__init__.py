"""Work in other processes: on hosts, in the parts of a flow, on this machine's cores and on a cluster."""
