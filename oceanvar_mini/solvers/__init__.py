"""Conjugate gradients on the 3D-Var cost, in control space or in observation space."""
