//! Rational approximations of fractional powers.
