//! The bridge between R and `fracspde-core`: conversion only.
//!
//! R has one way in, through `host`, and INLA one, through `inla`. A call runs on a worker thread. It reads typed arguments and
//! returns a plain value, and never calls R. Failures and panics come back as values, and R raises
//! them. Each file uses only those above it here.

mod value;

mod args;

mod network;

mod mesh;

mod areas;

mod rational;

mod engine;

mod family;

mod terms;

mod fields;

mod model;

mod handle;

mod fit;

mod integration;

mod inla;

mod replay;

mod share;

mod posterior;

mod calls;

mod host;
