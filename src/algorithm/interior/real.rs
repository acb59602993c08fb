//! The two kinds of number that the method works in.

use faer::traits::RealField;

/// A sum of two `f64`s, which has about 32 digits and is some ten times slower.
pub(super) type Wide = faer::fx128;

pub(super) trait Real: RealField + Copy + From<f64> + Send + Sync + 'static {
    /// The share that is added to the matrix's diagonal. Links that carry just the same paths would
    /// otherwise make it singular.
    const RIDGE: f64;
    /// A price difference below this share of the price is damped in the Newton step, so that it cannot
    /// swamp the rest of the matrix. That changes the steps and not the point at which they end.
    const DAMPING: f64;
    /// The least share of the least payment that the products can usefully reach.
    const LEAST_PRODUCT: f64;

    /// The time of one operation, beside that of `f64`.
    const SLOWNESS: f64;
    /// Whether the factorisation may use faer's dense kernels. They panic on some shapes of [`Wide`].
    const HAS_DENSE_KERNELS: bool;

    fn rounded(self) -> f64;

    /// It takes no time for the usual factor of 1.
    fn times(self, factor: f64) -> Self {
        if factor == 1.0 { self } else { self * Self::from(factor) }
    }

    fn total(terms: impl IntoIterator<Item = Self>) -> Self {
        terms.into_iter().fold(Self::from(0.0), |sum, term| sum + term)
    }
}

impl Real for f64 {
    const RIDGE: f64 = 3e-14;
    const DAMPING: f64 = 1e-10;
    const LEAST_PRODUCT: f64 = 1e-7;
    const SLOWNESS: f64 = 1.0;
    const HAS_DENSE_KERNELS: bool = true;

    fn rounded(self) -> f64 {
        self
    }
}

impl Real for Wide {
    const RIDGE: f64 = 3e-29;
    const DAMPING: f64 = 1e-24;
    const LEAST_PRODUCT: f64 = 0.0;
    const SLOWNESS: f64 = 7.0;
    const HAS_DENSE_KERNELS: bool = false;

    fn rounded(self) -> f64 {
        self.0
    }
}
