//! Loops over all paths or all links, written with no branch so that the compiler can vectorise them.

use multiversion::multiversion;

use crate::algorithm::ratio;

/// `lesser` and `greater` are one instruction each, unlike `f64::min` and `f64::max`. If `a` is NaN they give
/// `b`.
#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Mirrors `state` through `latest`, and draws it the share `pull` of the way to `anchor`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn reflect(state: &mut [f64], latest: &[f64], anchor: &[f64], pull: f64) {
    for ((state, latest), anchor) in state.iter_mut().zip(latest).zip(anchor) {
        *state = (1.0 - pull) * (2.0 * latest - *state) + pull * anchor;
    }
}

/// Divides each of `tops` by its entry in `bottoms`, and gives 0 where that is 0.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn divide(tops: &mut [f64], bottoms: &[f64]) {
    tops.iter_mut().zip(bottoms).for_each(|(top, &bottom)| *top = ratio(*top, bottom));
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn add_to(total: &mut [f64], part: &[f64]) {
    total.iter_mut().zip(part).for_each(|(total, part)| *total += part);
}
