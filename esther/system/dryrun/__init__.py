"""The parts of the simulated system. None of them changes anything real; see `esther.system.dryrun.system`."""
