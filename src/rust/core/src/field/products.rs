//! Products with the matrices of the latent Markov form and with their inverses, one shifted
//! factor at a time, and spaces for users who bring matrices of their own.

use super::pencil::Pencil;
use super::system::Layer;
use super::{Columns, Field, Form, Prior, Space};
use crate::mesh::Graph;
use crate::rational::Factored;
use crate::runtime::check_interrupt;
use crate::sparse::memory;
use crate::{Error, Result, SparseMatrix, ensure};
use std::sync::Arc;

/// A matrix of `Σ = Pr Q⁻¹ Prᵀ`. For the covariance method, `Q` is the block diagonal precision of
/// the parts whose sum is the field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Left,
    Right,
    Precision,
    Covariance,
}

/// `diag(outer) function(K) diag(inner)`.
struct Chain {
    outer: Vec<f64>,
    function: Factored,
    inner: Vec<f64>,
}

fn reciprocals(values: &[f64]) -> Vec<f64> {
    values.iter().map(|x| x.recip()).collect()
}

fn polynomial(gain: f64, zeros: Vec<f64>) -> Factored {
    Factored { gain, zeros, poles: Vec::new() }
}

fn squared(f: &Factored) -> Factored {
    let twice = |roots: &[f64]| roots.iter().flat_map(|&root| [root; 2]).collect();
    Factored { gain: f.gain * f.gain, zeros: twice(&f.zeros), poles: twice(&f.poles) }
}

impl Chain {
    fn symmetric(sides: &[f64], function: Factored) -> Self {
        Self { outer: sides.to_vec(), function, inner: sides.to_vec() }
    }

    fn transposed(self) -> Self {
        Self { outer: self.inner, function: self.function, inner: self.outer }
    }

    fn inverted(self) -> Self {
        let (outer, inner) = (reciprocals(&self.inner), reciprocals(&self.outer));
        Self { outer, function: self.function.reciprocal(), inner }
    }

    /// Each solve takes a zero with it while there is one, so that no power of `K` builds up.
    fn apply(&self, field: &Field, x: Columns) -> Result<Columns> {
        let mut x = x.scaled(&self.inner);
        let mut zeros = self.function.zeros.iter().rev();
        for equal in self.function.poles.chunk_by(|a, b| a == b).rev() {
            let factor = field.factorise(&Pencil::linear(1.0, equal[0]))?;
            for pole in equal {
                let mut solved = x.clone();
                factor.solve(&mut solved.values)?;
                match zeros.next() {
                    Some(zero) => x.add(zero - pole, &solved),
                    None => x = solved,
                }
            }
        }
        for zero in zeros {
            check_interrupt()?;
            let negated = Pencil::linear(-1.0, -zero);
            let layer = Layer::alone(field.space, &field.k, &negated);
            x = Columns::build(x.rows, x.cols, |at, out| {
                layer.subtract_product(x.col(at), true, out);
            });
        }
        x.values.iter_mut().for_each(|value| *value *= self.function.gain);
        Ok(x.scaled(&self.outer))
    }
}

impl Field<'_> {
    /// The diagonal blocks of an operand, scaled as in [`Field::matrices`].
    fn chains(&self, operand: Operand) -> Result<Vec<Chain>> {
        ensure!(!self.component.pinned.contains(&true), "A Dirichlet boundary has no inverse.");
        let per_scale = reciprocals(&self.scale);
        let root_mass: Vec<f64> = self.space.mass.iter().map(|mass| mass.sqrt()).collect();
        match (&self.spectrum.form, operand) {
            (Form::Root(r), _) => {
                let floor = self.log_kappa.iter().copied().fold(f64::INFINITY, f64::min);
                let (root_scale, constant) =
                    ((self.alpha() * floor).exp(), r.zeros.iter().product::<f64>());
                let left = polynomial(root_scale / (r.gain * constant), r.poles.clone());
                Ok(vec![match operand {
                    Operand::Left => Chain::symmetric(&root_mass, left),
                    Operand::Precision => Chain::symmetric(&root_mass, squared(&left)),
                    Operand::Covariance => Chain::symmetric(&self.scale, squared(r)),
                    Operand::Right => Chain {
                        outer: self.scale.clone(),
                        function: polynomial(root_scale / constant, r.zeros.clone()),
                        inner: root_mass,
                    },
                }])
            }
            (Form::Precision { power, g }, Operand::Covariance) => {
                let mut function = g.reciprocal();
                function.poles.splice(0..0, vec![0.0; *power]);
                Ok(vec![Chain::symmetric(&self.scale, function)])
            }
            (Form::Precision { power, g }, Operand::Precision) => {
                let block = |gain: f64, zero: Option<f64>| {
                    let zeros = std::iter::repeat_n(0.0, *power).chain(zero).collect();
                    Chain::symmetric(&per_scale, polynomial(gain, zeros))
                };
                let parts = g.zeros.iter().zip(g.reciprocal().residues());
                let parts = parts.map(|(&zero, residue)| block(residue.recip(), Some(zero)));
                Ok(parts.chain([block(g.gain, None)]).collect())
            }
            _ => Err(Error::Input("`Pl` and `Pr` need a model of `type = \"operator\"`.".into())),
        }
    }

    /// The product of `x` with an operand, its inverse, or the transpose of either.
    pub fn product(
        &self,
        operand: Operand,
        inverse: bool,
        transpose: bool,
        x: &Columns,
    ) -> Result<Columns> {
        let (chains, n) = (self.chains(operand)?, self.space.n());
        let rows = n * chains.len();
        ensure!(x.rows == rows, "`v` must have {rows} elements or rows, not {}.", x.rows);
        if operand == Operand::Covariance && !inverse {
            return Prior::new(self)?.covariance(self, x);
        }
        let mut result = Columns::zeros(rows, x.cols);
        for (block, chain) in chains.into_iter().enumerate() {
            let chain = if inverse { chain.inverted() } else { chain };
            let chain = if transpose { chain.transposed() } else { chain };
            let own = block * n..(block + 1) * n;
            let part =
                Columns::build(n, x.cols, |at, out| out.copy_from_slice(&x.col(at)[own.clone()]));
            let part = chain.apply(self, part)?;
            result.update(|at, out| out[own.clone()].copy_from_slice(part.col(at)));
        }
        Ok(result)
    }
}

impl Space {
    /// Whether the graph links all nodes that share a row of `basis`.
    pub fn links(&self, basis: &SparseMatrix) -> bool {
        let linked = |nodes: &[u32]| {
            let joins = |a: u32, b: u32| self.graph.slot(a as usize, b as usize).is_some();
            nodes.iter().enumerate().all(|(at, &a)| nodes[..at].iter().all(|&b| joins(a, b)))
        };
        basis.cols() == self.n() && basis.outer_iterator().all(|row| linked(row.indices()))
    }

    /// The space of a lumped mass and a symmetric stiffness matrix, with a graph that is wide enough
    /// for each of `bases`.
    pub fn of_sparse(
        mass: Vec<f64>,
        stiffness: &SparseMatrix,
        bases: &[SparseMatrix],
        dim: usize,
    ) -> Result<Arc<Self>> {
        let n = mass.len();
        ensure!(n > 0 && mass.iter().all(|&mass| mass > 0.0), "The masses must be positive.");
        ensure!(
            stiffness.shape() == (n, n) && bases.iter().all(|basis| basis.cols() == n),
            "Each matrix needs one column for each of the {n} nodes."
        );
        let rows = bases.iter().flat_map(|basis| basis.outer_iterator());
        let pairs: f64 = rows.map(|row| (row.nnz() as f64).powi(2)).sum();
        memory::require(64.0 * pairs.min((n as f64).powi(2)))?;
        let mirror = stiffness.to_csc();
        let by_node: Vec<SparseMatrix> = bases.iter().map(SparseMatrix::to_csc).collect();
        let mut graph = Graph { start: vec![0], index: Vec::new() };
        let (mut values, mut seen_from) = (Vec::new(), vec![usize::MAX; n]);
        for node in 0..n {
            if node % 256 == 0 {
                check_interrupt()?;
            }
            let sharing = bases.iter().zip(&by_node).flat_map(|(basis, by_node)| {
                outer(by_node, node).iter().flat_map(|&row| outer(basis, row as usize))
            });
            let linked = outer(stiffness, node).iter().chain(outer(&mirror, node)).chain(sharing);
            for other in linked.copied().chain([node as u32]) {
                if std::mem::replace(&mut seen_from[other as usize], node) != node {
                    graph.index.push(other);
                }
            }
            let row = &mut graph.index[graph.start[node]..];
            row.sort_unstable();
            let entry = |a: usize, b: usize| stiffness.get(a, b).copied().unwrap_or(0.0);
            let others = row.iter().map(|&other| other as usize);
            values.extend(others.map(|other| (entry(node, other) + entry(other, node)) / 2.0));
            graph.start.push(graph.index.len());
        }
        Ok(Self::of_matrices(graph, mass, values, dim))
    }
}

/// The indices of one row, or of one column of a matrix that is compressed by columns.
fn outer(matrix: &SparseMatrix, at: usize) -> &[u32] {
    &matrix.indices()[matrix.indptr().outer_inds_sz(at)]
}
