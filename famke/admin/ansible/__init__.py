"""Reading the static inventories of Ansible, by its rules, for `famke host import`."""
