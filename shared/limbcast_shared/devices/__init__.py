"""Device families: what each can do, and the facts that its driver and its emulator share.

`family.py` defines the declaration of a family, and `registry.py` finds the installed ones. Each
subfolder declares one built-in family. Only that family's driver and emulator may import it.
"""
