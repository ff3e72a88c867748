"""Work shared among cores, devices and hosts."""
