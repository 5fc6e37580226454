//! Small tools that the approximations share.

/// A double-double number, with about 31 digits. Its field `0` is the nearest double.
pub type Wide = faer::fx128;

pub fn wide(value: f64) -> Wide {
    Wide::from_f64(value)
}

/// The point between `low` and `high` at which `is_above` turns true, to the last bit.
pub fn bisect(mut low: f64, mut high: f64, is_above: impl Fn(f64) -> bool) -> f64 {
    loop {
        let middle =
            if low > 0.0 && high > 4.0 * low { (low * high).sqrt() } else { low.midpoint(high) };
        if !(low < middle && middle < high) {
            return middle;
        }
        if is_above(middle) { high = middle } else { low = middle }
    }
}

/// Solves a small system by elimination with row pivoting. Each row ends with its right-hand
/// side. A singular system gives `None`.
pub fn solve(mut rows: Vec<Vec<Wide>>) -> Option<Vec<f64>> {
    let n = rows.len();
    for k in 0..n {
        let best = (k..n).max_by(|&i, &j| rows[i][k].0.abs().total_cmp(&rows[j][k].0.abs()))?;
        rows.swap(k, best);
        let (done, rest) = rows.split_at_mut(k + 1);
        let inverse = done[k][k].recip();
        done[k][k..].iter_mut().for_each(|entry| *entry *= inverse);
        for row in rest {
            let factor = row[k];
            row[k..].iter_mut().zip(&done[k][k..]).for_each(|(entry, &by)| *entry -= factor * by);
        }
    }
    let mut solution = vec![Wide::ZERO; n];
    for k in (0..n).rev() {
        solution[k] = (k + 1..n).fold(rows[k][n], |sum, j| sum - rows[k][j] * solution[j]);
    }
    solution.iter().map(|value| value.0.is_finite().then_some(value.0)).collect()
}

/// `sin(pi x)` for `x` between -1 and 1, accurate next to the ends too.
pub fn sin_pi(x: f64) -> f64 {
    (std::f64::consts::PI * x.abs().min(1.0 - x.abs())).sin().copysign(x)
}

/// The largest absolute value.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| value.abs().max(most))
}

/// MinGW's `fma` is not correctly rounded, which costs [`Wide`] half of its digits.
// SAFETY: this is C's function of that name, so it serves any caller that the linker gives it.
#[cfg(all(windows, target_env = "gnu"))]
#[unsafe(no_mangle)]
extern "C" fn fma(a: f64, b: f64, c: f64) -> f64 {
    libm::fma(a, b, c)
}
