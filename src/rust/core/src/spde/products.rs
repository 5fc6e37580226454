//! Products with the matrices of the latent Markov form and with their inverses, one shifted
//! factor at a time.

use super::kronecker::Kronecker;
use super::pencil::Pencil;
use super::{Field, Form, Places, Resolvents};
use crate::linalg::Columns;
use crate::memory;
use crate::runtime::check_interrupt;
use crate::spde::rational::Factored;
use crate::{Error, Result, ensure};

/// A matrix of `Σ = Pr Q⁻¹ Prᵀ`. For the covariance method, `Q` is the block diagonal precision of
/// the field's summands.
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
            let matrix = Kronecker::new(field, &field.k, &negated);
            x = Columns::build(x.rows, x.cols, |at, out| {
                matrix.subtract_product(x.col(at), true, out);
            });
        }
        x.values.iter_mut().for_each(|value| *value *= self.function.gain);
        Ok(x.scaled(&self.outer))
    }
}

impl Field<'_> {
    /// The diagonal blocks of an operand, scaled as in [`Field::matrices`].
    fn chains(&self, operand: Operand) -> Result<Vec<Chain>> {
        ensure!(!self.spde.pinned.contains(&true), "A Dirichlet boundary has no inverse.");
        self.check_lumped()?;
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
                let summands = g.zeros.iter().zip(g.reciprocal().residues());
                let summands = summands.map(|(&zero, residue)| block(residue.recip(), Some(zero)));
                Ok(summands.chain([block(g.gain, None)]).collect())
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
            return Resolvents::new(self)?.covariance(self, x);
        }
        let mut result = Columns::zeros(rows, x.cols);
        for (block, chain) in chains.into_iter().enumerate() {
            let chain = if inverse { chain.inverted() } else { chain };
            let chain = if transpose { chain.transposed() } else { chain };
            let range = block * n..(block + 1) * n;
            let applied = chain.apply(self, x.slice(range.clone()))?;
            result.update(|at, out| out[range.clone()].copy_from_slice(applied.col(at)));
        }
        Ok(result)
    }
}

/// The covariance of a sum of fields between two sets of places, each given on every field's mesh.
pub fn covariance(fields: &[Field], left: &[Places], right: &[Places]) -> Result<Columns> {
    ensure!(!fields.is_empty(), "A model needs at least one field.");
    let (rows, cols) = (left[0].count(), right[0].count());
    memory::require(16.0 * rows as f64 * cols as f64)?;
    // One solve for each of the fewer places.
    let flipped = rows < cols;
    let (many, few) = if flipped { (right, left) } else { (left, right) };
    let mut result = Columns::zeros(rows, cols);
    let sources: Vec<usize> = (0..rows.min(cols)).collect();
    for ((field, many), few) in fields.iter().zip(many).zip(few) {
        let (n, resolvents) = (field.space.n(), Resolvents::new(field)?);
        for block in sources.chunks(Columns::block_width(n.max(many.count()))) {
            let load = Columns::of_rows(&few.basis, block[0]..block[0] + block.len());
            let found = resolvents.covariance(field, &load)?.at_places(&many.basis);
            for (at, &source) in block.iter().enumerate() {
                let (first, stride) = if flipped { (source, rows) } else { (source * rows, 1) };
                let target = result.values[first..].iter_mut().step_by(stride);
                target.zip(found.col(at)).for_each(|(sum, value)| *sum += value);
            }
        }
    }
    Ok(result)
}
