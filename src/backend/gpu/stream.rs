//! Queues dispatches, submits them in batches, and reads results back.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use futures::channel::oneshot;
use serde::Serialize;

use super::adapter::Connection;
use super::source::{Real, Shader, WORKGROUP};
use super::timer::Timer;
use crate::backend::{Fold, MAX_TOTALS, Totals};

/// Bytes between the arguments of consecutive dispatches: the coarsest alignment that wgpu allows.
const ARGUMENT_STRIDE: usize = 256;
/// The shape of `Arguments` in `common.wgsl`.
pub(crate) const WORDS: usize = 8;
pub(crate) const REALS: usize = 12;
/// Dispatches in one submission.
const BATCH: usize = 128;
/// Workgroups' partial results that can wait for one readback.
const PARTIAL_SLOTS: usize = 1 << 15;

/// How much one binding and one dispatch can take. Tests shrink it to cross the edges cheaply.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Numbers in one buffer.
    pub chunk: usize,
    /// Workgroups along one dimension.
    pub groups: usize,
    /// Whether reductions may use subgroup operations.
    pub subgroups: bool,
}

/// What a GPU run cost, in the quantities that carry over from one adapter to another.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct GpuUsage {
    /// The adapter's name.
    pub adapter: String,
    /// Whether the adapter only imitates a GPU on the CPU.
    pub software: bool,
    /// Kernels launched.
    pub dispatches: u64,
    /// Times that the host waited for the device's results.
    pub readbacks: u64,
    /// Bytes sent to the device.
    pub bytes_uploaded: u64,
    /// Bytes fetched from the device.
    pub bytes_downloaded: u64,
    /// Entries of matrices that the kernels read.
    pub matrix_entries: u64,
    /// Entries of vectors that the other kernels read or wrote.
    pub vector_entries: u64,
}

impl GpuUsage {
    /// These counts on top of those of an earlier part of the run.
    pub(crate) fn after(mut self, earlier: Option<&Self>) -> Self {
        if let Some(earlier) = earlier {
            self.dispatches += earlier.dispatches;
            self.readbacks += earlier.readbacks;
            self.bytes_uploaded += earlier.bytes_uploaded;
            self.bytes_downloaded += earlier.bytes_downloaded;
            self.matrix_entries += earlier.matrix_entries;
            self.vector_entries += earlier.vector_entries;
        }
        self
    }
}

pub(super) type Buffer = Rc<wgpu::Buffer>;

struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    groups: (u32, u32),
}

/// Slots of the partials buffer that belong to one kernel's totals.
struct Claim {
    slots: std::ops::Range<usize>,
    folds: &'static [Fold],
    totals: Totals,
}

/// A bind group stays valid, and worth keeping, while all of its buffers are in use.
type BindingKey = (wgpu::ComputePipeline, Vec<wgpu::Buffer>);
type CachedBinding = (wgpu::BindGroup, Vec<Weak<wgpu::Buffer>>);

pub(super) struct Stream {
    pub connection: Arc<Connection>,
    pub real: Real,
    pub limits: Limits,
    pub partials: Buffer,
    pub usage: RefCell<GpuUsage>,
    arguments: wgpu::Buffer,
    argument_bytes: RefCell<Vec<u8>>,
    queued: RefCell<Vec<Dispatch>>,
    claims: RefCell<Vec<Claim>>,
    slots_used: Cell<usize>,
    bindings: RefCell<HashMap<BindingKey, CachedBinding>>,
    staging: RefCell<Option<wgpu::Buffer>>,
    timer: RefCell<Option<Timer>>,
}

fn create(device: &wgpu::Device, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    // A binding must hold at least one element, and `Shares` is the largest.
    let size = bytes.max(32) as u64;
    device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size,
        usage: usage | wgpu::BufferUsages::COPY_DST,
        mapped_at_creation: false,
    })
}

const STORAGE: wgpu::BufferUsages = wgpu::BufferUsages::STORAGE.union(wgpu::BufferUsages::COPY_SRC);

impl Stream {
    pub fn new(connection: Arc<Connection>, real: Real, limits: Limits) -> Self {
        let (adapter, device) = (&connection.adapter, &connection.device);
        Self {
            partials: Rc::new(create(device, PARTIAL_SLOTS * MAX_TOTALS * real.bytes(), STORAGE)),
            arguments: create(device, BATCH * ARGUMENT_STRIDE, wgpu::BufferUsages::UNIFORM),
            usage: GpuUsage {
                adapter: adapter.name.clone(),
                software: adapter.software,
                ..GpuUsage::default()
            }
            .into(),
            argument_bytes: RefCell::default(),
            queued: RefCell::default(),
            claims: RefCell::default(),
            slots_used: Cell::new(0),
            bindings: RefCell::default(),
            staging: RefCell::default(),
            timer: RefCell::default(),
            connection,
            real,
            limits,
        }
    }

    fn has_failed(&self) -> bool {
        self.connection.fault.get().is_some()
    }

    /// A buffer of zeros.
    pub fn allocate(&self, bytes: usize) -> Buffer {
        Rc::new(create(&self.connection.device, bytes, STORAGE))
    }

    pub fn upload(&self, bytes: &[u8]) -> Buffer {
        let buffer = self.allocate(bytes.len());
        if !self.has_failed() {
            self.connection.queue.write_buffer(&buffer, 0, bytes);
            self.usage.borrow_mut().bytes_uploaded += bytes.len() as u64;
            if bytes.len() >= 1 << 24 {
                // Finish the copy now, or the staging memory for a whole matrix would pile up.
                self.connection.queue.submit([]);
                self.wait();
            }
        }
        buffer
    }

    pub fn upload_reals(&self, values: &[f64]) -> Buffer {
        let mut bytes = Vec::with_capacity(values.len() * self.real.bytes());
        self.real.encode(values, &mut bytes);
        self.upload(&bytes)
    }

    /// Reserves a slot of partial results for each of `groups` workgroups, and returns the first.
    pub fn claim(&self, groups: usize, folds: &'static [Fold], totals: &Totals) -> usize {
        if self.slots_used.get() + groups > PARTIAL_SLOTS {
            self.read(&[]);
        }
        let first = self.slots_used.replace(self.slots_used.get() + groups);
        self.claims.borrow_mut().push(Claim {
            slots: first..first + groups,
            folds,
            totals: Rc::clone(totals),
        });
        first
    }

    /// Queues a shader to run on at least `threads` threads.
    pub fn dispatch(
        &self,
        shader: Shader,
        threads: usize,
        buffers: &[&Buffer],
        words: &[usize],
        reals: &[f64],
    ) {
        if self.has_failed() {
            return;
        }
        let pipeline = self.connection.pipelines.get(&self.connection.device, shader, self.real);
        let key =
            (pipeline.compute.clone(), buffers.iter().map(|&buffer| wgpu::Buffer::clone(buffer)).collect());
        let create = || {
            (
                self.bind(&pipeline.layout, buffers),
                buffers.iter().map(|&buffer| Rc::downgrade(buffer)).collect(),
            )
        };
        let bindings = self.bindings.borrow_mut().entry(key).or_insert_with(create).0.clone();

        let groups = threads.div_ceil(WORKGROUP);
        let rows = groups.div_ceil(self.limits.groups);
        let groups = (groups.div_ceil(rows) as u32, rows as u32);
        self.queued.borrow_mut().push(Dispatch { pipeline: pipeline.compute, bindings, groups });
        self.usage.borrow_mut().dispatches += 1;

        debug_assert!(words.len() <= WORDS && reals.len() <= REALS);
        let mut bytes = self.argument_bytes.borrow_mut();
        let start = bytes.len();
        bytes.extend((0..WORDS).flat_map(|k| words.get(k).map_or(0, |&word| word as u32).to_ne_bytes()));
        self.real.encode(reals, &mut bytes);
        bytes.resize(start + ARGUMENT_STRIDE, 0);
        drop(bytes);
        if self.queued.borrow().len() == BATCH {
            self.submit(|_| {});
        }
    }

    fn bind(&self, layout: &wgpu::BindGroupLayout, buffers: &[&Buffer]) -> wgpu::BindGroup {
        let size = wgpu::BufferSize::new(ARGUMENT_STRIDE as u64);
        let arguments =
            wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.arguments, offset: 0, size });
        let resources =
            [arguments].into_iter().chain(buffers.iter().map(|buffer| buffer.as_entire_binding()));
        let entries: Vec<_> = (0..)
            .zip(resources)
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        self.connection.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        })
    }

    /// Sends the queued dispatches to the device, followed by whatever `finish` records.
    fn submit(&self, finish: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let Connection { device, queue, .. } = &*self.connection;
        let mut encoder = device.create_command_encoder(&wgpu::CommandEncoderDescriptor::default());
        let arguments = self.argument_bytes.take();
        queue.write_buffer(&self.arguments, 0, &arguments);
        self.usage.borrow_mut().bytes_uploaded += arguments.len() as u64;
        let mut timer = self.timer.borrow_mut();
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: None,
            timestamp_writes: timer.as_mut().map(Timer::around_a_pass),
        });
        for (index, dispatch) in self.queued.take().iter().enumerate() {
            pass.set_pipeline(&dispatch.pipeline);
            pass.set_bind_group(0, &dispatch.bindings, &[(index * ARGUMENT_STRIDE) as u32]);
            pass.dispatch_workgroups(dispatch.groups.0, dispatch.groups.1, 1);
        }
        drop(pass);
        finish(&mut encoder);
        queue.submit([encoder.finish()]);
        self.bindings
            .borrow_mut()
            .retain(|_, (_, buffers)| buffers.iter().all(|buffer| buffer.strong_count() > 0));
    }

    /// The seconds by the device's clock from the start of `work` to its end, if it has a clock.
    pub fn time(&self, work: impl FnOnce()) -> Option<f64> {
        self.read(&[]);
        self.timer.replace(Timer::new(&self.connection.device));
        work();
        self.submit(|_| {});
        let timer = self.timer.take()?;
        self.submit(|encoder| timer.resolve(encoder));
        let bytes = self.read(&[(&timer.ticks, Timer::BYTES)])?;
        Some(Timer::seconds(&bytes, &self.connection.queue)).filter(|&seconds| seconds > 0.0)
    }

    fn wait(&self) {
        if let Err(error) = self.connection.device.poll(wgpu::PollType::wait_indefinitely()) {
            self.connection.fault.report(error);
        }
    }

    /// Runs all queued work and returns the first bytes of each buffer, one after another, or
    /// nothing if the device has failed. The same round trip fills in all outstanding totals.
    pub fn read(&self, parts: &[(&Buffer, usize)]) -> Option<Vec<u8>> {
        let claims = self.claims.take();
        let partial_bytes = self.slots_used.take() * MAX_TOTALS * self.real.bytes();
        if self.has_failed() {
            return None;
        }
        let parts = [parts, &[(&self.partials, partial_bytes)]].concat();
        let total: usize = parts.iter().map(|part| part.1).sum();
        let staging = self.staging.take().filter(|staging| staging.size() >= total as u64);
        let staging =
            staging.unwrap_or_else(|| create(&self.connection.device, total, wgpu::BufferUsages::MAP_READ));
        self.submit(|encoder| {
            parts.iter().fold(0, |offset, &(buffer, bytes)| {
                encoder.copy_buffer_to_buffer(buffer, 0, &staging, offset, bytes as u64);
                offset + bytes as u64
            });
        });
        let mut bytes =
            self.map(&staging, total).map_err(|cause| self.connection.fault.report(cause)).ok()?;
        self.staging.replace(Some(staging));
        let mut usage = self.usage.borrow_mut();
        usage.readbacks += 1;
        usage.bytes_downloaded += total as u64;

        let mut partials = Vec::new();
        self.real.decode(&bytes[total - partial_bytes..], &mut partials);
        for claim in claims {
            let slots = &partials.as_chunks::<MAX_TOTALS>().0[claim.slots];
            let mut totals = [0.0; MAX_TOTALS];
            for (k, fold) in claim.folds.iter().enumerate() {
                totals[k] = slots.iter().fold(0.0, |total, slot| fold.apply(total, slot[k]));
            }
            claim.totals.get_or_init(|| totals);
        }
        bytes.truncate(total - partial_bytes);
        Some(bytes)
    }

    fn map(&self, staging: &wgpu::Buffer, bytes: usize) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        let (sender, receiver) = oneshot::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |result| _ = sender.send(result));
        self.wait();
        if let Some(cause) = self.connection.fault.get() {
            return Err(cause.into());
        }
        // Another thread's poll may be the one that runs the callback, so wait for it here.
        pollster::block_on(receiver)??;
        let copy = staging.get_mapped_range(..)?[..bytes].to_vec();
        staging.unmap();
        Ok(copy)
    }
}
