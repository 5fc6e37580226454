//! An exact field's covariances between many points, which take most of the time of small systems.

use super::run::{RUN, Run};
use super::{Kernel, Weighted};
use crate::linalg::{Columns, vectorised};

impl Kernel {
    /// Adds the covariances between one place and some others to `out`.
    pub fn add_covariances(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        self.add_columns([&[place], others], self.process.is_some(), false, out);
    }

    /// The same without the factor for their times.
    pub fn add_in_space(&self, place: Weighted, others: &[Weighted], out: &mut [f64]) {
        self.add_columns([&[place], others], false, false, out);
    }

    /// Adds the covariances of each of some `places` with the `others` to a column of `out`.
    pub fn add_across(&self, places: &[Weighted], others: &[Weighted], out: &mut Columns) {
        self.add_columns([places, others], self.process.is_some(), false, &mut out.values);
    }

    /// Adds the covariances among some `places` to the lower triangle of `out`.
    pub fn add_among(&self, places: &[Weighted], out: &mut Columns) {
        self.add_columns([places; 2], self.process.is_some(), true, &mut out.values);
    }

    /// As [`Kernel::add_across`] or, with `lower`, as [`Kernel::add_among`], for places at one time.
    pub fn add_at_one_time(
        &self,
        [places, others]: [&[Weighted]; 2],
        lower: bool,
        out: &mut Columns,
    ) {
        let scaled =
            |&(site, factor): &Weighted| (site, factor * self.deviation_in_time(site).powi(2));
        let places = Vec::from_iter(places.iter().map(scaled));
        self.add_columns([&places, others], false, lower, &mut out.values);
    }

    fn add_columns(
        &self,
        [places, others]: [&[Weighted]; 2],
        in_time: bool,
        lower: bool,
        out: &mut [f64],
    ) {
        let rows = others.len();
        let top = |col: usize| if lower { col } else { 0 };
        vectorised(
            #[inline(always)]
            || {
                let (mut run, mut found) = (Run::new(self, in_time), [0.0; RUN]);
                for (first, others) in (0..).step_by(RUN).zip(others.chunks(RUN)) {
                    run.gather(others);
                    for (col, &place) in places.iter().enumerate() {
                        let some = top(col).saturating_sub(first)..others.len();
                        if some.is_empty() {
                            break;
                        }
                        let padded = run.measure(place, some.clone());
                        self.table
                            .at_squares::<RUN>(&run.squares[padded.clone()], &mut found[padded]);
                        let scales = &run.scales[some.clone()];
                        let out = &mut out[col * rows + first..][some.clone()];
                        for ((out, scale), x) in out.iter_mut().zip(scales).zip(&found[some]) {
                            *out += scale * x;
                        }
                    }
                }
            },
        );
        for (col, &place) in places.iter().enumerate().filter(|_| self.sites.pieces.is_some()) {
            let out = &mut out[col * rows..][top(col)..rows];
            self.add_areas(place, &others[top(col)..], in_time, out);
        }
    }
}
