//! A running total that does not drift.

/// A sum whose terms come and go for months. It keeps what each addition rounds off, so a term of
/// 1e15 leaves no trace among terms of 1e-6.
#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    high: f64,
    low: f64,
    /// The number of terms that are not 0. With none left, the sum is exactly 0 again.
    terms: isize,
}

impl Sum {
    pub fn get(self) -> f64 {
        (self.high + self.low).max(0.0)
    }

    /// Changes one term from `old` to `new`. A term that is absent is given as 0.
    pub fn replace(&mut self, old: f64, new: f64) {
        self.terms += isize::from(new != 0.0) - isize::from(old != 0.0);
        if self.terms == 0 {
            *self = Self::default();
            return;
        }
        for term in [-old, new] {
            let (sum, error) = two_sum(self.high, term);
            (self.high, self.low) = two_sum(sum, self.low + error);
        }
    }
}

/// Knuth's error-free addition: the rounded sum, and exactly what was lost.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}
