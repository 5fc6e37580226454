//! The Matérn covariance, and the part of it that a mesh cannot resolve.
