//! Finite element matrices.
