//! The exponential tail-up or tail-down field of a river, exactly, at its sites and vertices.
//!
//! Along the flow it is an autoregression: `vᵢ = Σ √shareⱼ exp(−κ lⱼ) vⱼ + εᵢ`, with innovations that
//! leave `v` the variance one. With `A` the identity less those coefficients and `D` the variances of
//! the innovations, `M₀ = Aᵀ D⁻¹ A`. The parameters are those of a [`Definition`] with `ν = 1/2`.

use super::{Adjoint, Instance, Slopes, Term};
use crate::linalg::random::{Stream as Draws, white};
use crate::linalg::{Columns, Graph, Pivot, dot};
use crate::mesh::cell_graph;
use crate::spde::{Definition, log_normaliser};
use crate::{Result, ensure};
use std::ops::Range;
use std::sync::Arc;

pub struct RiverField {
    definition: Definition,
    parameters: Vec<usize>,
    /// By rows, each node and then the earlier ones on which it depends, with their distances and shares.
    start: Vec<usize>,
    members: Vec<u32>,
    links: Vec<[f64; 2]>,
    graph: Arc<Graph>,
    frequency: f64,
}

impl RiverField {
    /// `links` are as a river's stream has them for `n` nodes, and `indices` as for a field on a mesh.
    pub fn new(
        definition: Definition,
        indices: [Vec<usize>; 4],
        (n, mut links): (usize, Vec<(u32, u32, f64, f64)>),
    ) -> Result<Self> {
        definition.check(n)?;
        let matching = definition.parameter_counts() == indices.each_ref().map(Vec::len);
        ensure!(matching && definition.nu == Some(0.5), "A field with a direction has `nu = 0.5`.");
        let sound =
            |x: &(u32, u32, f64, f64)| x.1 < x.0 && (x.0 as usize) < n && x.2 > 0.0 && x.3 > 0.0;
        ensure!(n > 1 && n <= 2 * links.len() && links.iter().all(sound), "The river is damaged.");
        let frequency = links.len() as f64 / links.iter().map(|link| link.2).sum::<f64>();
        links.extend((0..n as u32).map(|node| (node, node, 0.0, 0.0)));
        links.sort_by_key(|link| (link.0, std::cmp::Reverse(link.1)));
        let start =
            Vec::from_iter((0..=n as u32).map(|node| links.partition_point(|x| x.0 < node)));
        let members = Vec::from_iter(links.iter().map(|link| link.1));
        let graph = Arc::new(cell_graph(n, n, |node| &members[start[node]..start[node + 1]]));
        let links = links.iter().map(|link| [link.2, link.3]).collect();
        Ok(Self {
            definition,
            parameters: indices.concat(),
            start,
            members,
            links,
            graph,
            frequency,
        })
    }

    fn row(&self, node: usize) -> Range<usize> {
        self.start[node]..self.start[node + 1]
    }

    /// The entries of a node's row after its own, each with its member.
    fn earlier(&self, node: usize) -> impl Iterator<Item = (usize, usize)> {
        self.row(node).skip(1).map(|at| (at, self.members[at] as usize))
    }

    /// `log κ` and `log σ` at each node.
    fn levels(&self, values: &[f64]) -> [Vec<f64>; 2] {
        let [_, scale, amplitude, _] = self.definition.split(values);
        let [kappa, tau] = self.definition.levels(self.graph.n(), 0.5, scale, amplitude);
        let sigma =
            tau.iter().zip(&kappa).map(|(tau, kappa)| log_normaliser(0.5, 1) - kappa / 2.0 - tau);
        let sigma = sigma.collect();
        [kappa, sigma]
    }

    /// On the graph, the sum over the nodes of `term(node, entry, entry)`.
    fn assemble(&self, term: impl Fn(usize, usize, usize) -> f64) -> Vec<f64> {
        let mut values = vec![0.0; self.graph.index.len()];
        for node in 0..self.graph.n() {
            for (a, b) in self.row(node).flat_map(|a| self.row(node).map(move |b| (a, b))) {
                let slot = self.graph.slot(self.members[a] as usize, self.members[b] as usize);
                values[slot.expect("the members are joined")] += term(node, a, b);
            }
        }
        values
    }

    /// `out -= M x` for a matrix with these values on the graph.
    fn subtract(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        for (node, out) in out.iter_mut().enumerate() {
            let row = values[self.graph.start[node]..].iter().zip(self.graph.row(node));
            *out -= row.map(|(value, &other)| value * x[other as usize]).sum::<f64>();
        }
    }
}

impl Term for RiverField {
    fn parameters(&self) -> &[usize] {
        &self.parameters
    }

    fn graph(&self) -> Arc<Graph> {
        Arc::clone(&self.graph)
    }

    fn has_wide_rows(&self) -> bool {
        false
    }

    fn at(&self, values: &[f64]) -> Result<Box<dyn Instance + '_>> {
        let [kappa, scale] =
            self.levels(values).map(|logs| Vec::from_iter(logs.into_iter().map(f64::exp)));
        let (mut rows, mut variances) = (vec![1.0; self.members.len()], Vec::new());
        for node in 0..kappa.len() {
            let mut variance = f64::from(self.row(node).len() == 1);
            for (at, other) in self.earlier(node) {
                let [length, share] = self.links[at];
                let decay = length * (kappa[node] + kappa[other]);
                rows[at] = -share.sqrt() * (-decay / 2.0).exp();
                variance -= share * (-decay).exp_m1();
            }
            variances.push(variance);
        }
        let usable = |x: &f64| (1e-100..1e100).contains(x);
        if !(variances.iter().all(|&x| x > 1e-13) && scale.iter().all(usable)) {
            let message =
                "The field's range or variance is out of reach. Check `range` and `sigma`.";
            return Err(crate::Error::Accuracy(message.into()));
        }
        let precision = self.assemble(|node, a, b| rows[a] * rows[b] / variances[node]);
        let values = values.to_vec();
        Ok(Box::new(Flowing { term: self, values, kappa, scale, rows, variances, precision }))
    }

    fn ridge_shift(&self, values: &[f64], _: f64) -> f64 {
        self.definition.spectral_level(values, self.frequency)
    }
}

struct Flowing<'t> {
    term: &'t RiverField,
    values: Vec<f64>,
    kappa: Vec<f64>,
    scale: Vec<f64>,
    /// `A`, `D` and `M₀`.
    rows: Vec<f64>,
    variances: Vec<f64>,
    precision: Vec<f64>,
}

impl Flowing<'_> {
    /// `A⁻¹ D^power x`.
    fn run(&self, power: f64, x: &mut [f64]) {
        for node in 0..x.len() {
            let carried: f64 =
                self.term.earlier(node).map(|(at, other)| self.rows[at] * x[other]).sum();
            let variance = self.variances[node];
            x[node] = x[node] * if power == 1.0 { variance } else { variance.sqrt() } - carried;
        }
    }

    /// `M₀⁻¹ x`.
    fn solve(&self, mut x: Columns) -> Columns {
        x.update(|_, x| {
            for node in (0..x.len()).rev() {
                self.term.earlier(node).for_each(|(at, other)| x[other] -= self.rows[at] * x[node]);
            }
            self.run(1.0, x);
        });
        x
    }

    fn tangent(&self, parameter: usize) -> Tangent {
        let (term, mut moved) = (self.term, self.values.clone());
        moved[parameter] += 1.0;
        // The logarithms are linear in the parameters.
        let (after, before) = (term.levels(&moved), term.levels(&self.values));
        let [log_kappa, log_scale] =
            [0, 1].map(|at| Vec::from_iter(after[at].iter().zip(&before[at]).map(|(a, b)| a - b)));
        let (mut rows, mut logs) = (vec![0.0; self.rows.len()], vec![0.0; log_kappa.len()]);
        for (node, log) in logs.iter_mut().enumerate() {
            for (at, other) in term.earlier(node) {
                let rate: f64 = [node, other].map(|x| self.kappa[x] * log_kappa[x]).iter().sum();
                rows[at] = -self.rows[at] * term.links[at][0] * rate / 2.0;
                *log -= 2.0 * self.rows[at] * rows[at] / self.variances[node];
            }
        }
        let precision = term.assemble(|node, a, b| {
            let (x, y) = (self.rows[a], self.rows[b]);
            (rows[a] * y + x * rows[b] - x * y * logs[node]) / self.variances[node]
        });
        Tangent { log_scale, log_det: -logs.iter().sum::<f64>(), precision }
    }
}

impl Instance for Flowing<'_> {
    fn pivots(&self) -> &[Pivot] {
        &[Pivot::Positive]
    }

    fn scale(&self) -> &[f64] {
        &self.scale
    }

    fn add_block(&self, slot: usize, _: bool, weight: f64, out: &mut [f64], _: usize) {
        out[0] += weight * self.precision[slot];
    }

    fn subtract_product(&self, x: &[f64], out: &mut [f64]) {
        self.term.subtract(&self.precision, x, out);
    }

    fn log_det(&self, _: bool) -> Result<f64> {
        Ok(-self.variances.iter().map(|x| x.ln()).sum::<f64>())
    }

    fn sample(&self, streams: &mut [Draws]) -> Result<Columns> {
        let mut drawn = white(self.scale.len(), streams);
        drawn.update(|_, x| self.run(0.5, x));
        Ok(drawn.scaled(&self.scale))
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        Ok(self.solve(load.clone().scaled(&self.scale)).scaled(&self.scale))
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        Ok(Box::new((self, Vec::from_iter((0..self.values.len()).map(|at| self.tangent(at))))))
    }
}

/// The derivatives in one parameter.
struct Tangent {
    log_scale: Vec<f64>,
    log_det: f64,
    precision: Vec<f64>,
}

impl Slopes for (&Flowing<'_>, Vec<Tangent>) {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.1.iter().map(|tangent| &tangent.log_scale[..]).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        Ok(self.1.iter().map(|tangent| tangent.log_det).collect())
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        let graph = &*self.0.term.graph;
        Box::new(Sums { graph, tangents: &self.1, by_slot: vec![0.0; graph.index.len()] })
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let ((field, tangents), cols) = (self, load.cols);
        let load = load.clone().scaled(&field.scale);
        let solved = field.solve(load.clone());
        let add_rescaled = |source: &Columns, at: usize, out: &mut [f64]| {
            let terms = source.col(at % cols).iter().zip(&tangents[at / cols].log_scale);
            out.iter_mut().zip(terms).for_each(|(sum, (x, by))| *sum += x * by);
        };
        let mut moved = field.solve(Columns::build(load.rows, cols * tangents.len(), |at, out| {
            add_rescaled(&load, at, out);
            field.term.subtract(&tangents[at / cols].precision, solved.col(at % cols), out);
        }));
        moved.update(|at, out| add_rescaled(&solved, at, out));
        Ok(moved.scaled(&field.scale))
    }
}

struct Sums<'s> {
    graph: &'s Graph,
    tangents: &'s [Tangent],
    by_slot: Vec<f64>,
}

impl Adjoint for Sums<'_> {
    fn add_trace(&mut self, slot: usize, diagonal: bool, block: &[f64], weight: f64) {
        self.by_slot[slot] += weight * block[0] * if diagonal { 1.0 } else { 2.0 };
    }

    fn add_form(&mut self, x: &[f64], y: &[f64], weight: f64) {
        for (node, x) in x.iter().enumerate() {
            let row = self.by_slot[self.graph.start[node]..].iter_mut().zip(self.graph.row(node));
            row.for_each(|(sum, &other)| *sum += weight * x * y[other as usize]);
        }
    }

    fn gradient(&self) -> Vec<f64> {
        self.tangents.iter().map(|tangent| dot(&self.by_slot, &tangent.precision)).collect()
    }
}
