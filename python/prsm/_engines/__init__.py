"""The three engines, behind the interface of base.py. They do not import each other."""
