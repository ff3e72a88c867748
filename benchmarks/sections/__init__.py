"""One module for each block of the page, with `measure(quick) -> Table`."""
