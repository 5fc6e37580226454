//! Checked reading of R lists. Nothing here trusts its input.

use crate::value::{Data, Tree, Value};
use fracspde_core::linalg::Columns;
use fracspde_core::{Error, Result, SparseMatrix, ensure, memory, runtime};
use std::borrow::Cow;

/// A missing integer.
const NA: i32 = i32::MIN;

/// Something that R can ask for by name.
pub struct Call {
    pub name: &'static str,
    /// Any other argument is an error.
    pub arguments: &'static [&'static str],
    pub run: fn(&Args) -> Result<Value>,
}

/// A named R list.
pub struct Args<'r> {
    items: &'r [(Cow<'r, str>, Tree<'r>)],
}

/// A numeric matrix in column-major order, borrowed from R where it is stored as doubles.
pub struct Dense<'a> {
    pub rows: usize,
    pub cols: usize,
    pub values: Cow<'a, [f64]>,
}

fn expected(name: &str, what: &str) -> Error {
    Error::Input(format!("`{name}` must be {what}."))
}

/// The rows and columns, where a vector is one column. An array has none.
fn shape(item: &Tree) -> Option<(usize, usize)> {
    match (&item.dim[..], &item.data) {
        (&[rows, cols], _) => Some((rows as usize, cols as usize)),
        ([] | [_], Data::Numbers(values)) => Some((values.len(), 1)),
        ([] | [_], Data::Integers(values)) => Some((values.len(), 1)),
        _ => None,
    }
}

impl<'r> Args<'r> {
    pub fn new(object: &'r Tree<'r>, name: &str) -> Result<Self> {
        match &object.data {
            Data::List(items) => Ok(Self { items }),
            _ => Err(expected(name, "a list")),
        }
    }

    /// The element, unless it is absent or `NULL`.
    pub fn optional(&self, name: &str) -> Option<&'r Tree<'r>> {
        let item = self.items.iter().find(|item| item.0 == name).map(|item| &item.1);
        item.filter(|item| !matches!(item.data, Data::Nothing))
    }

    /// Reads an element that may be absent: `args.maybe("m", Args::count)`.
    pub fn maybe<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Self, &str) -> Result<T>,
    ) -> Result<Option<T>> {
        self.optional(name).map(|_| read(self, name)).transpose()
    }

    /// The job stops here if the copy of an earlier element took the last of the memory.
    pub fn get(&self, name: &str) -> Result<&'r Tree<'r>> {
        runtime::check_interrupt()?;
        self.optional(name).ok_or_else(|| expected(name, "given"))
    }

    pub fn list(&self, name: &str) -> Result<Self> {
        Self::new(self.get(name)?, name)
    }

    /// Fails if the list has an element of any other name.
    pub fn allow(&self, names: &[&str]) -> Result<()> {
        for (name, _) in self.items {
            let known = names.contains(&&name[..]);
            ensure!(known, "The core takes no `{name}` here, only {}.", names.join(", "));
        }
        Ok(())
    }

    /// A list whose elements have only these names.
    pub fn record(&self, name: &str, names: &[&str]) -> Result<Self> {
        let list = self.list(name)?;
        list.allow(names).map(|()| list)
    }

    /// A list of lists.
    pub fn lists(&self, name: &str) -> Result<Vec<Self>> {
        let outer = self.list(name)?;
        outer.items.iter().map(|item| Self::new(&item.1, name)).collect()
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        match &self.get(name)?.data {
            Data::Text(text) => Ok(text),
            _ => Err(expected(name, "one string")),
        }
    }

    /// The value that belongs to the string `name`.
    pub fn choice<T: Copy>(&self, name: &str, options: &[(&str, T)]) -> Result<T> {
        let given = self.text(name)?;
        let found = options.iter().find(|option| option.0 == given).map(|option| option.1);
        found.ok_or_else(|| Error::Input(format!("`{name}` cannot be \"{given}\".")))
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        match self.get(name)?.data {
            Data::Flag(flag) => Ok(flag),
            _ => Err(expected(name, "TRUE or FALSE")),
        }
    }

    /// The element as it is stored, if that is as integers.
    pub fn integers(&self, name: &str) -> Option<&[i32]> {
        match &self.optional(name)?.data {
            Data::Integers(values) => Some(values),
            _ => None,
        }
    }

    /// Numbers, among which `NA` and infinities may be.
    pub fn raw_numbers(&self, name: &str) -> Result<Cow<'_, [f64]>> {
        if let Data::Numbers(values) = &self.get(name)?.data {
            return Ok(Cow::Borrowed(values));
        }
        let whole = self.integers(name).ok_or_else(|| expected(name, "numeric"))?;
        memory::require(8.0 * whole.len() as f64)?;
        let widen = |&value: &i32| if value == NA { f64::NAN } else { f64::from(value) };
        Ok(whole.iter().map(widen).collect())
    }

    /// Finite numbers.
    pub fn numbers(&self, name: &str) -> Result<Cow<'_, [f64]>> {
        let values = self.raw_numbers(name)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(expected(name, &format!("finite, but element {} is not", at + 1))),
            None => Ok(values),
        }
    }

    pub fn number(&self, name: &str) -> Result<f64> {
        match *self.numbers(name)? {
            [value] => Ok(value),
            _ => Err(expected(name, "one number")),
        }
    }

    pub fn count(&self, name: &str) -> Result<usize> {
        let value = self.number(name)?;
        let whole = (0.0..=f64::from(u32::MAX)).contains(&value) && value.fract() == 0.0;
        ensure!(whole, "`{name}` must be a whole number that is not negative.");
        Ok(value as usize)
    }

    /// Indices from 1 to `limit` in R, returned as counted from zero.
    pub fn indices(&self, name: &str, limit: usize) -> Result<Vec<u32>> {
        let check = |(at, &value): (usize, &f64)| {
            ensure!(
                value >= 1.0 && value <= limit as f64 && value.fract() == 0.0,
                "`{name}` must hold whole numbers from 1 to {limit}, but element {} is {value}.",
                at + 1
            );
            Ok(value as u32 - 1)
        };
        self.raw_numbers(name)?.iter().enumerate().map(check).collect()
    }

    /// Indices in `theta`, counted from zero; none if the element is absent.
    pub fn theta_indices(&self, name: &str) -> Result<Vec<usize>> {
        let indices = self.maybe(name, |args, name| args.indices(name, i32::MAX as usize))?;
        Ok(indices.into_iter().flatten().map(|at| at as usize).collect())
    }

    pub fn theta_index(&self, name: &str) -> Result<usize> {
        match *self.theta_indices(name)? {
            [at] => Ok(at),
            _ => Err(expected(name, "the place of one parameter")),
        }
    }

    /// The rows and columns of a matrix; a vector is one column.
    pub fn shape(&self, name: &str) -> Result<(usize, usize)> {
        shape(self.get(name)?).ok_or_else(|| expected(name, "a matrix"))
    }

    /// A matrix of finite numbers.
    pub fn matrix(&self, name: &str) -> Result<Dense<'_>> {
        let (rows, cols) = self.shape(name)?;
        Ok(Dense { rows, cols, values: self.numbers(name)? })
    }

    /// A list of matrices of finite doubles, any of which may be `NULL`.
    pub fn matrices(&self, name: &str) -> Result<Vec<Option<Dense<'r>>>> {
        let of_item = |item: &'r Tree<'r>| match (&item.data, shape(item)) {
            (Data::Nothing, _) => Ok(None),
            (Data::Numbers(values), Some((rows, cols))) if values.iter().all(|x| x.is_finite()) => {
                Ok(Some(Dense { rows, cols, values: Cow::Borrowed(values) }))
            }
            _ => Err(expected(name, "a list of matrices of finite numbers")),
        };
        self.list(name)?.items.iter().map(|item| of_item(&item.1)).collect()
    }

    /// A copy of a matrix of finite numbers.
    pub fn columns(&self, name: &str) -> Result<Columns> {
        let Dense { rows, cols, values } = self.matrix(name)?;
        memory::require(8.0 * values.len() as f64)?;
        Ok(Columns { rows, cols, values: values.into_owned() })
    }

    /// The rows of a matrix of one to three columns, padded with zeros.
    pub fn points(&self, name: &str) -> Result<Vec<[f64; 3]>> {
        let Dense { rows, cols, values } = self.matrix(name)?;
        ensure!((1..=3).contains(&cols), "`{name}` must have one, two or three columns.");
        memory::require(24.0 * rows as f64)?;
        let at = |row: usize, col: usize| if col < cols { values[col * rows + row] } else { 0.0 };
        Ok((0..rows).map(|row| [at(row, 0), at(row, 1), at(row, 2)]).collect())
    }

    /// A sparse matrix compressed by rows, in the form that R's `sparse_to_rust()` gives.
    pub fn sparse(&self, name: &str) -> Result<SparseMatrix> {
        let list = self.list(name)?;
        let (rows, cols) = (list.count("rows")?, list.count("cols")?);
        let values = list.numbers("values")?.into_owned();
        let start = list.indices("start", values.len() + 1)?;
        let start: Vec<usize> = start.into_iter().map(|at| at as usize).collect();
        ensure!(start.first() == Some(&0), "`{name}` is not a valid sparse matrix.");
        SparseMatrix::try_new((rows, cols), start, list.indices("index", cols)?, values)
            .map_err(|fault| expected(name, &format!("a valid sparse matrix ({})", fault.3)))
    }
}
