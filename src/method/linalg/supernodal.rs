//! A left-looking supernodal LDLᵀ, in faer's layout. Unlike faer's own, it uses every thread and can be stopped.
//!
//! Small subtrees of the elimination tree are tasks. Above them it goes level by level, and shares out each supernode's
//! columns as well. Every entry takes its updates in a fixed order, so the threads change no bit.

use std::ops::Range;
use std::sync::RwLock;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::{
    LdltRegularization, cholesky_in_place, cholesky_in_place_scratch,
};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::ldlt::Pivoting;
use crate::backend::cpu::Line;
use crate::geometry::dense::pieces;
use crate::halt::Halt;
use crate::parallel::{self, Scratch};
use crate::problem::Csr;

pub(super) type Symbolic = SymbolicSupernodalCholesky<u32>;

/// The most columns that are updated or eliminated together.
const PANEL: usize = 128;
/// The flops that are worth a task of their own, and those that are worth a call of the matrix product.
const TASK: usize = 1 << 20;
const PRODUCT: usize = 1 << 9;

/// A descendant of a supernode, and the part of its pattern that the supernode holds.
type Update = (u32, Range<u32>);

pub(super) struct Supernodal {
    symbolic: Symbolic,
    /// Where each entry of the matrix lies in the factor.
    places: Vec<u32>,
    /// For each supernode, its updates and their flops.
    updates: Vec<(Vec<Update>, usize)>,
    /// Runs of supernodes. Those of a level depend only on themselves and on lower levels.
    levels: Vec<Vec<Range<usize>>>,
}

/// What a thread needs for its updates.
#[derive(Default)]
struct Workspace {
    /// The place of each row in the supernode at hand, and those of a descendant's rows.
    positions: Vec<u32>,
    targets: Vec<u32>,
    scaled: Vec<f64>,
    product: Vec<f64>,
}

fn columns(symbolic: &Symbolic, node: usize) -> Range<usize> {
    symbolic.supernode_begin()[node] as usize..symbolic.supernode_end()[node] as usize
}

/// A supernode's rows below its own columns.
fn pattern(symbolic: &Symbolic, node: usize) -> &[u32] {
    symbolic.supernode(node).pattern()
}

fn height(symbolic: &Symbolic, node: usize) -> usize {
    columns(symbolic, node).len() + pattern(symbolic, node).len()
}

/// Notes the place of each of a supernode's rows.
fn locate(symbolic: &Symbolic, node: usize, positions: &mut Vec<u32>) {
    positions.resize(symbolic.nrows(), 0);
    let rows = columns(symbolic, node).chain(pattern(symbolic, node).iter().map(|&row| row as usize));
    (0..).zip(rows).for_each(|(position, row)| positions[row] = position);
}

fn places(symbolic: &Symbolic, lower: &Csr) -> Vec<u32> {
    let numbers = (0..lower.values.len()).map(|entry| entry as f64).collect();
    let by_columns = Csr { values: numbers, ..lower.clone() }.transposed();
    let (mut places, mut positions) = (vec![0; lower.values.len()], Vec::new());
    for node in 0..symbolic.n_supernodes() {
        locate(symbolic, node, &mut positions);
        for (k, col) in columns(symbolic, node).enumerate() {
            let top = symbolic.col_ptr_for_val()[node] + (k * height(symbolic, node)) as u32;
            by_columns.row(col).for_each(|(row, entry)| places[entry as usize] = top + positions[row]);
        }
    }
    places
}

impl Supernodal {
    /// The matrix must be in postorder.
    pub fn new(symbolic: Symbolic, lower: &Csr) -> Self {
        let count = symbolic.n_supernodes();
        let holders = Vec::from_iter((0..count).flat_map(|node| columns(&symbolic, node).map(move |_| node)));
        let mut updates = vec![(Vec::new(), 0); count];
        // The flops and the first supernode of each subtree, and the level of its root.
        let (mut subtrees, mut levels) =
            (Vec::from_iter((0..count).map(|node| (0, node, 0))), vec![Vec::<Range<usize>>::new()]);
        for node in 0..count {
            let (rows, width, mut first) = (pattern(&symbolic, node), columns(&symbolic, node).len(), 0);
            for run in rows.chunk_by(|&a, &b| holders[a as usize] == holders[b as usize]) {
                let (sources, flops) = &mut updates[holders[run[0] as usize]];
                sources.push((node as u32, first as u32..(first + run.len()) as u32));
                *flops += 2 * (rows.len() - first) * run.len() * width;
                first += run.len();
            }
            let (below, first, level) = subtrees[node];
            let flops = below + updates[node].1 + width * width * height(&symbolic, node);
            let level = if flops <= TASK { 0 } else { level + 1 };
            levels.resize(levels.len().max(level + 1), Vec::new());
            let first = if level == 0 { first } else { node };
            while levels[level].pop_if(|run| run.start >= first).is_some() {}
            levels[level].push(first..node + 1);
            if let Some(&row) = rows.first() {
                let parent = &mut subtrees[holders[row as usize]];
                *parent = (parent.0 + flops, parent.1.min(first), parent.2.max(level));
            }
        }
        Self { places: places(&symbolic, lower), symbolic, updates, levels }
    }

    pub fn len(&self) -> usize {
        self.symbolic.len_val()
    }

    /// Makes the factor of the matrix with these entries.
    pub fn factorise(&self, values: &[f64], factor: &mut [f64], pivoting: Pivoting<'_>, halt: &Halt) -> bool {
        let symbolic = &self.symbolic;
        parallel::for_chunks(factor, 4 * parallel::GRAIN, |_, part| part.fill(0.0));
        self.places.iter().zip(values).for_each(|(&place, value)| factor[place as usize] = *value);
        let mut rest = factor;
        let sizes = symbolic.col_ptr_for_val().windows(2).map(|ends| (ends[1] - ends[0]) as usize);
        let blocks = Vec::from_iter(sizes.filter_map(|size| rest.split_off_mut(..size)).map(RwLock::new));
        let workspaces = Scratch::new(Workspace::default);
        let finish = |node: usize| {
            let Ok(mut block) = blocks[node].write() else { return false };
            let (own, height) = (columns(symbolic, node), height(symbolic, node));
            let tasks = (self.updates[node].1 / TASK).clamp(1, 4);
            let width = own.len().div_ceil(tasks).clamp(8, PANEL);
            parallel::for_chunks(&mut block[..height * own.len()], width * height, |first, panel| {
                if tasks == 1 || !halt.is_due() {
                    self.update((node, own.start + first / height), panel, &blocks, &mut workspaces.get());
                }
            });
            let block =
                MatMut::from_column_major_slice_mut(&mut block[..height * own.len()], height, own.len());
            eliminate(block, Pivoting { signs: &pivoting.signs[own], ..pivoting }, halt)
        };
        self.levels
            .iter()
            .all(|runs| parallel::all(runs.len(), |k| runs[k].clone().all(finish)) && !halt.is_due())
    }

    /// Subtracts its descendants' L·D·Lᵀ from a supernode's columns, from `first` on.
    fn update(
        &self,
        (node, first): (usize, usize),
        panel: &mut [f64],
        blocks: &[RwLock<&mut [f64]>],
        Workspace { positions, targets, scaled, product }: &mut Workspace,
    ) {
        let (symbolic, tall) = (&self.symbolic, height(&self.symbolic, node));
        let (own, offset) = (first..first + panel.len() / tall, first - columns(symbolic, node).start);
        locate(symbolic, node, positions);
        for (source, span) in &self.updates[node].0 {
            let (source, all) = (*source as usize, pattern(symbolic, *source as usize));
            let held = &all[span.start as usize..span.end as usize];
            let [top, end] = [own.start, own.end]
                .map(|col| span.start as usize + held.partition_point(|&row| (row as usize) < col));
            let Some(Ok(block)) = (top < end).then(|| blocks[source].read()) else { continue };
            let (depth, stride, rows, cols) =
                (columns(symbolic, source).len(), height(symbolic, source), all.len() - top, end - top);
            let column = |k: usize| &block[k * stride + depth + top..(k + 1) * stride];
            targets.clear();
            targets.extend(all[top..].iter().map(|&row| positions[row as usize]));
            scaled.clear();
            for k in 0..depth {
                let pivot = block[k * stride + k];
                scaled.extend(column(k)[..cols].iter().map(|entry| -pivot * entry));
            }
            if depth == 1 || rows * cols * depth < PRODUCT {
                for (j, k) in (0..cols).flat_map(|j| (0..depth).map(move |k| (j, k))) {
                    let into = &mut panel[(targets[j] as usize - offset) * tall..][..tall];
                    Line::Sparse(&targets[j..], &column(k)[j..]).add_to(scaled[k * cols + j], into);
                }
                continue;
            }
            let left = MatRef::from_column_major_slice(&block[..stride * depth], stride, depth)
                .get(depth + top.., ..);
            let right = MatRef::from_column_major_slice(scaled, cols, depth).transpose();
            if (targets[rows - 1] - targets[0]) as usize == rows - 1 {
                let into = MatMut::from_column_major_slice_mut(panel, tall, own.len());
                let corner = targets[0] as usize;
                matmul(
                    into.submatrix_mut(corner, corner - offset, rows, cols),
                    Accum::Add,
                    left,
                    right,
                    1.0,
                    Par::Seq,
                );
                continue;
            }
            product.resize(product.len().max(rows * cols), 0.0);
            let out = MatMut::from_column_major_slice_mut(&mut product[..rows * cols], rows, cols);
            matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
            for (j, column) in product.chunks(rows).take(cols).enumerate() {
                let into = &mut panel[(targets[j] as usize - offset) * tall..][..tall];
                Line::Sparse(&targets[j..], &column[j..]).add_to(1.0, into);
            }
        }
    }

    fn block<'a>(
        &self,
        factor: &'a [f64],
        node: usize,
    ) -> impl DoubleEndedIterator<Item = (usize, &'a [f64])> {
        let (start, height) = (self.symbolic.col_ptr_for_val()[node] as usize, height(&self.symbolic, node));
        factor[start..][..height * columns(&self.symbolic, node).len()].chunks_exact(height).enumerate()
    }

    pub fn pivots<'a>(&'a self, factor: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        (0..self.updates.len()).flat_map(|node| self.block(factor, node).map(|(k, column)| column[k]))
    }

    pub fn solve(&self, factor: &[f64], v: &mut [f64]) {
        let (symbolic, mut local) = (&self.symbolic, Vec::new());
        let fetch = |node: usize, v: &[f64], local: &mut Vec<f64>| {
            local.clear();
            local.extend_from_slice(&v[columns(symbolic, node)]);
            local.extend(pattern(symbolic, node).iter().map(|&row| v[row as usize]));
            columns(symbolic, node)
        };
        for node in 0..self.updates.len() {
            let own = fetch(node, v, &mut local);
            for (k, column) in self.block(factor, node) {
                v[own.start + k] = local[k] / column[k];
                Line::Dense(&column[k + 1..]).add_to(-local[k], &mut local[k + 1..]);
            }
            pattern(symbolic, node)
                .iter()
                .zip(&local[own.len()..])
                .for_each(|(&row, value)| v[row as usize] = *value);
        }
        for node in (0..self.updates.len()).rev() {
            let own = fetch(node, v, &mut local);
            for (k, column) in self.block(factor, node).rev() {
                local[k] -= Line::Dense(&column[k + 1..]).dot(&local[k + 1..]);
            }
            v[own.clone()].copy_from_slice(&local[..own.len()]);
        }
    }
}

/// Factorises one supernode's block by panels of columns.
fn eliminate(mut block: MatMut<'_, f64>, pivoting: Pivoting<'_>, halt: &Halt) -> bool {
    let (rows, cols, mut pivots) = (block.nrows(), block.ncols(), Vec::new());
    let mut scratch =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(PANEL.min(cols), Par::Seq, Default::default()));
    for first in (0..cols).step_by(PANEL) {
        let width = PANEL.min(cols - first);
        let (done, mut rest) =
            block.as_mut().submatrix_mut(first, 0, rows - first, first + width).split_at_col_mut(first);
        if first > 0 {
            let top = Mat::from_fn(width, first, |i, k| done[(i, k)] * pivots[k]);
            let bands = pieces(rest.as_mut().transpose_mut(), 2 * PANEL);
            parallel::for_each(bands.into_iter().enumerate(), |(index, band)| {
                let own = done.as_ref().subrows(index * 2 * PANEL, band.ncols());
                matmul(band.transpose_mut(), Accum::Add, own, top.transpose(), -1.0, Par::Seq)
            });
        }
        let (mut corner, below) = rest.split_at_row_mut(width);
        let own =
            LdltRegularization::from(Pivoting { signs: &pivoting.signs[first..first + width], ..pivoting });
        let stack = MemStack::new(&mut scratch);
        if cholesky_in_place(corner.as_mut(), own, Par::Seq, stack, Default::default()).is_err()
            || first > 0 && halt.is_due()
        {
            return false;
        }
        pivots.extend((0..width).map(|k| corner[(k, k)]));
        let bands = pieces(below.transpose_mut(), (TASK / (width * width)).max(PANEL));
        parallel::for_each(bands.into_iter(), |mut band| {
            solve_unit_lower_triangular_in_place(corner.as_ref(), band.as_mut(), Par::Seq);
            for (column, pivot) in band.transpose_mut().col_iter_mut().zip(&pivots[first..]) {
                let inverse = pivot.recip();
                column.iter_mut().for_each(|entry| *entry *= inverse);
            }
        });
    }
    true
}
