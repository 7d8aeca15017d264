"""pelicun's and OpenQuake's formats."""
