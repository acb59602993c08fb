//! The little linear algebra that small dense vectors need.

use crate::model::Quadratic;

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b)
}

pub(super) fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

pub(super) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

pub(super) fn add_scaled(sum: &mut [f64], factor: f64, other: &[f64]) {
    sum.iter_mut().zip(other).for_each(|(sum, other)| *sum += factor * other);
}

pub(super) fn times(factor: f64, values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

impl Quadratic {
    pub(super) fn linear(linear: Vec<f64>) -> Self {
        Self { linear, ..Self::default() }
    }

    pub(super) fn at(&self, x: &[f64]) -> f64 {
        let square: f64 = self.matrix.iter().zip(x).map(|(row, factor)| factor * dot(row, x)).sum();
        square + dot(&self.linear, x) + self.constant
    }

    pub(super) fn add_gradient(&self, x: &[f64], factor: f64, sum: &mut [f64]) {
        add_scaled(sum, factor, &self.linear);
        for (index, row) in self.matrix.iter().enumerate() {
            sum[index] += factor * dot(row, x);
            add_scaled(sum, factor * x[index], row);
        }
    }

    /// A bound on how fast the gradient changes: the largest row sum of the Hessian.
    pub(super) fn curvature(&self) -> f64 {
        let row_sum = |(i, row): (usize, &Vec<f64>)| {
            row.iter().zip(&self.matrix).map(|(a, other)| (a + other[i]).abs()).sum()
        };
        self.matrix.iter().enumerate().map(row_sum).fold(0.0, f64::max)
    }

    /// A bound on the length of the gradient at any point within `reach` of the origin.
    pub(super) fn steepest(&self, reach: f64) -> f64 {
        norm(&self.linear) + if self.matrix.is_empty() { 0.0 } else { self.curvature() * reach }
    }

    /// The function `x ↦ factor · self(unit · x)`.
    pub(super) fn rescaled(&self, unit: f64, factor: f64) -> Self {
        Self {
            matrix: self.matrix.iter().map(|row| times(factor * unit * unit, row)).collect(),
            linear: times(factor * unit, &self.linear),
            constant: factor * self.constant,
        }
    }
}
