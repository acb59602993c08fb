//! The ranges that numbers must lie in. They keep every product the methods form within `f64`.

use super::Invalid;

pub(crate) const MAX_RATE: f64 = 1e18;
pub(crate) const MIN_RATE: f64 = 1e-12;
/// A rate times seconds.
pub(crate) const MAX_VOLUME: f64 = 1e30;
const MAX_COEFFICIENT: f64 = 1e100;

pub(crate) fn finite(value: f64) -> Result<(), Invalid> {
    if value.is_finite() {
        Ok(())
    } else {
        Err(Invalid::new(format!("must be a finite number, not {value}")))
    }
}

pub(crate) fn non_negative(value: f64) -> Result<(), Invalid> {
    finite(value)?;
    if value < 0.0 {
        return Err(Invalid::new(format!("must not be negative, and is {value:?}")));
    }
    Ok(())
}

pub(crate) fn between(value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    finite(value)?;
    if value < low || value > high {
        return Err(Invalid::new(format!("must be between {low:?} and {high:?}, not {value:?}")));
    }
    Ok(())
}

fn zero_or_between(value: f64, low: f64, high: f64) -> Result<(), Invalid> {
    non_negative(value)?;
    if value == 0.0 { Ok(()) } else { between(value, low, high) }
}

/// A rate that a user sets, such as a capacity or a floor.
pub(crate) fn rate(value: f64) -> Result<(), Invalid> {
    zero_or_between(value, MIN_RATE, MAX_RATE)
}

/// A rate that a client measured, which may be as small as it likes.
pub(crate) fn measurement(value: f64) -> Result<(), Invalid> {
    non_negative(value)?;
    between(value, 0.0, MAX_RATE)
}

/// A factor in a utility or a cost.
pub(crate) fn coefficient(value: f64) -> Result<(), Invalid> {
    zero_or_between(value, 1.0 / MAX_COEFFICIENT, MAX_COEFFICIENT)
}

/// An entry of a vector or a matrix.
pub(crate) fn signed(value: f64) -> Result<(), Invalid> {
    between(value, -MAX_COEFFICIENT, MAX_COEFFICIENT)
}

pub(crate) fn positive(value: f64) -> Result<(), Invalid> {
    finite(value)?;
    if value <= 0.0 {
        return Err(Invalid::new(format!("must be above 0, and is {value:?}")));
    }
    coefficient(value)
}
