"""The ocean's state: which variables it has, which slabs hold them, and seawater."""
