//! Meshes, their generation, and the location of points in them.
