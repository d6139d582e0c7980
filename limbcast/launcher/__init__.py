"""Starting a whole robot on this machine, in processes or on a virtual clock."""
