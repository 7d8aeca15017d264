"""A pelicun or PBE project, converted to the keys of a building file. It follows pelicun 3.10."""

from calib.loss.reading.project.conversion import read_project

__all__ = ["read_project"]
