"""Vlasiou and Adan, and Vlasiou and Zwart: one server and two stations."""
