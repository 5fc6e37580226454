//! The ways in which a computation can fail.

use std::fmt;

/// A failure, with a message written for the user. Rows and nodes are counted from one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// The input is wrong; the message names the argument or row and says what to do.
    Input(String),
    /// The input is valid, but double precision cannot give a result that is to be trusted.
    Accuracy(String),
    /// The job needs more memory or nodes than can be had.
    TooLarge(String),
    /// The user asked to stop.
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Input(text) | Self::Accuracy(text) | Self::TooLarge(text) => f.write_str(text),
            Self::Interrupted => f.write_str("Interrupted."),
        }
    }
}

impl std::error::Error for Error {}

/// Returns an [`Error::Input`] with the formatted message unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($message)+)));
        }
    };
}
