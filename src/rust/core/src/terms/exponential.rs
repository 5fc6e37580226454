//! A field with `ν = 1/2` on a network, exactly, at its sites and vertices.
//!
//! Without a direction it is Markov: a link of length `l` adds `coth(κl) / 2` to the diagonal of `M₀`
//! at both ends, and `−csch(κl) / 2` between them. Along a river it is an autoregression:
//! `vᵢ = Σ √shareⱼ exp(−κ lⱼ) vⱼ + εᵢ`, with innovations that leave `v` the variance one. With `A` the
//! identity less those coefficients and `D` the variances of the innovations, `M₀ = Aᵀ D⁻¹ A`.

use super::markov::{self, Precision};
use super::{Adjoint, Instance, Slopes, Term};
use crate::linalg::random::Stream;
use crate::linalg::{Columns, Factor, Graph, Pivot, Tree, dot, ordering};
use crate::mesh::{Link, cell_graph};
use crate::spde::{Definition, log_normaliser};
use crate::{Error, Result, ensure};
use std::sync::Arc;

pub struct ExponentialField {
    definition: Definition,
    parameters: Vec<usize>,
    /// In the order of their nodes.
    links: Vec<Link>,
    directed: bool,
    graph: Arc<Graph>,
    tree: Arc<Tree>,
    frequency: f64,
}

impl ExponentialField {
    /// The `links` join `n` nodes, and `indices` are as for a field on a mesh.
    pub fn new(
        definition: Definition,
        indices: [Vec<usize>; 4],
        (n, mut links, directed): (usize, Vec<Link>, bool),
    ) -> Result<Self> {
        definition.check(n)?;
        let matching = definition.parameter_counts() == indices.each_ref().map(Vec::len);
        ensure!(matching && definition.nu == Some(0.5), "An exponential field has `nu = 0.5`.");
        let sound = |x: &Link| {
            let within = x.other + u32::from(directed) <= x.node && (x.node as usize) < n;
            within && x.length > 0.0 && x.share > 0.0
        };
        ensure!(
            n > 0 && n <= 2 * links.len() && links.iter().all(sound),
            "The network is damaged."
        );
        let frequency = links.len() as f64 / links.iter().map(|link| link.length).sum::<f64>();
        links.sort_by_key(|link| link.node);
        let mut cells = Vec::from_iter((0..n as u32).map(|node| vec![node]));
        for link in &links {
            if directed {
                cells[link.node as usize].push(link.other);
            } else {
                cells.push(vec![link.node, link.other]);
            }
        }
        let graph = Arc::new(cell_graph(n, cells.len(), |at| &cells[at][..]));
        let tree = Arc::new(Tree::new(&graph, &ordering::best(&graph, None)?));
        Ok(Self {
            definition,
            parameters: indices.concat(),
            links,
            directed,
            graph,
            tree,
            frequency,
        })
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

    /// `M₀` on the graph, and its derivative if `log κ` moves at these `rates`.
    fn precision(&self, kappa: &[f64], rates: &[f64]) -> [Vec<f64>; 2] {
        let mut found = [(); 2].map(|()| vec![0.0; self.graph.index.len()]);
        let mut add = |a: u32, b: u32, [value, slope]: [f64; 2]| {
            let slot = self.graph.slot(a as usize, b as usize).expect("the nodes are joined");
            found[0][slot] += value;
            found[1][slot] += slope;
        };
        // `κl`, and its derivative.
        let decay = |link: &Link| {
            let ends = [link.node, link.other].map(|at| at as usize);
            let halves = ends.map(|at| link.length * kappa[at] / 2.0);
            [halves[0] + halves[1], dot(&halves, &ends.map(|at| rates[at]))]
        };
        if !self.directed {
            for link in &self.links {
                let [x, slope] = decay(link);
                let (coth, csch) = (x.tanh().recip(), x.sinh().recip());
                for [a, b] in [[link.node, link.other], [link.other, link.node]] {
                    add(a, a, [coth / 2.0, -slope * csch * csch / 2.0]);
                    add(a, b, [-csch / 2.0, slope * csch * coth / 2.0]);
                }
            }
            return found;
        }
        let mut rest = &self.links[..];
        for node in 0..kappa.len() as u32 {
            let links;
            (links, rest) = rest.split_at(rest.iter().take_while(|link| link.node == node).count());
            let (mut row, mut variance) =
                (vec![(node, 1.0, 0.0)], [f64::from(links.is_empty()), 0.0]);
            for link in links {
                let [x, slope] = decay(link);
                let weight = -link.share.sqrt() * (-x).exp();
                row.push((link.other, weight, -weight * slope));
                variance[0] -= link.share * (-2.0 * x).exp_m1();
                variance[1] += 2.0 * weight * weight * slope;
            }
            for (a, b) in row.iter().flat_map(|a| row.iter().map(move |b| (a, b))) {
                let value = a.1 * b.1 / variance[0];
                add(a.0, b.0, [value, (a.2 * b.1 + a.1 * b.2 - value * variance[1]) / variance[0]]);
            }
        }
        found
    }

    /// `out -= M x` for a matrix with these values on the graph.
    fn subtract(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        for (node, out) in out.iter_mut().enumerate() {
            let row = values[self.graph.start[node]..].iter().zip(self.graph.row(node));
            *out -= row.map(|(value, &other)| value * x[other as usize]).sum::<f64>();
        }
    }
}

impl Term for ExponentialField {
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
        let [precision, _] = self.precision(&kappa, &vec![0.0; kappa.len()]);
        let usable = |x: &f64| (1e-100..1e100).contains(x);
        if !(precision.iter().all(|&x| x < 1e13) && scale.iter().all(usable)) {
            let message =
                "The field's range or variance is out of reach. Check `range` and `sigma`.";
            return Err(Error::Accuracy(message.into()));
        }
        let (factor, values) = (Factor::new(&self.tree, &Precision(&precision))?, values.to_vec());
        Ok(Box::new(Exponential { term: self, values, kappa, scale, precision, factor }))
    }

    fn ridge_shift(&self, values: &[f64], _: f64) -> f64 {
        self.definition.spectral_level(values, self.frequency)
    }
}

struct Exponential<'t> {
    term: &'t ExponentialField,
    values: Vec<f64>,
    kappa: Vec<f64>,
    scale: Vec<f64>,
    precision: Vec<f64>,
    factor: Factor,
}

impl Exponential<'_> {
    /// `M₀⁻¹ x`.
    fn solve(&self, mut x: Columns) -> Result<Columns> {
        self.factor.solve(&mut x.values).map(|()| x)
    }

    fn tangent(&self, parameter: usize) -> Tangent {
        let (term, mut moved) = (self.term, self.values.clone());
        moved[parameter] += 1.0;
        // The logarithms are linear in the parameters.
        let (after, before) = (term.levels(&moved), term.levels(&self.values));
        let [log_kappa, log_scale] =
            [0, 1].map(|at| Vec::from_iter(after[at].iter().zip(&before[at]).map(|(a, b)| a - b)));
        let [_, precision] = term.precision(&self.kappa, &log_kappa);
        Tangent { log_scale, precision }
    }
}

impl Instance for Exponential<'_> {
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
        Ok(self.factor.log_det())
    }

    fn sample(&self, streams: &mut [Stream]) -> Result<Columns> {
        markov::sample(&self.factor, &self.scale, streams)
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        markov::covariance(&self.factor, &self.scale, load)
    }

    fn slopes(&self) -> Result<Box<dyn Slopes + '_>> {
        Ok(Box::new((self, Vec::from_iter((0..self.values.len()).map(|at| self.tangent(at))))))
    }
}

/// The derivatives in one parameter.
struct Tangent {
    log_scale: Vec<f64>,
    precision: Vec<f64>,
}

impl Slopes for (&Exponential<'_>, Vec<Tangent>) {
    fn log_scale(&self) -> Vec<&[f64]> {
        self.1.iter().map(|tangent| &tangent.log_scale[..]).collect()
    }

    fn log_det(&self) -> Result<Vec<f64>> {
        let mut sums = self.adjoint();
        for (entry, block) in self.0.factor.selected_inverse()?.blocks() {
            sums.add_trace(entry.slot as usize, entry.row == entry.col, block, 1.0);
        }
        Ok(sums.gradient())
    }

    fn adjoint(&self) -> Box<dyn Adjoint + '_> {
        let graph = &*self.0.term.graph;
        Box::new(Sums { graph, tangents: &self.1, by_slot: vec![0.0; graph.index.len()] })
    }

    fn covariance(&self, load: &Columns) -> Result<Columns> {
        let ((field, tangents), cols) = (self, load.cols);
        let load = load.clone().scaled(&field.scale);
        let solved = field.solve(load.clone())?;
        let add_rescaled = |source: &Columns, at: usize, out: &mut [f64]| {
            let terms = source.col(at % cols).iter().zip(&tangents[at / cols].log_scale);
            out.iter_mut().zip(terms).for_each(|(sum, (x, by))| *sum += x * by);
        };
        let mut moved =
            field.solve(Columns::build(load.rows, cols * tangents.len(), |at, out| {
                add_rescaled(&load, at, out);
                field.term.subtract(&tangents[at / cols].precision, solved.col(at % cols), out);
            }))?;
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
