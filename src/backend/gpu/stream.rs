//! Queues dispatches, submits them in batches, and reads results back.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use futures::channel::oneshot;

use super::connection::Connection;
use super::pipelines::Pipeline;
use super::program::STAMP;
use super::source::{Real, Shader, WORKGROUP};
use super::timer::Timer;
use super::usage::{GpuUsage, Work};
use crate::backend::{Fold, MAX_TOTALS, Totals};

/// Bytes between the arguments of consecutive dispatches: the coarsest alignment that wgpu allows.
const ARGUMENT_STRIDE: usize = 256;
/// The shape of `Arguments` in `common.wgsl`. The last word is the number of workgroups along x.
pub(crate) const WORDS: usize = 16;
pub(crate) const REALS: usize = 12;
/// A submission ends at this many dispatches, or once they read this many entries. A slow integrated GPU
/// needs a tenth of a second for those, and a display driver's watchdog waits for two seconds.
const BATCH: usize = 256;
const LONGEST_SUBMISSION: usize = 1 << 28;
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

pub(crate) type Buffer = Arc<wgpu::Buffer>;

struct Dispatch {
    pipeline: Arc<Pipeline>,
    bindings: wgpu::BindGroup,
    groups: (u32, u32),
    /// Those of an element-wise kernel, whose arithmetic is known once it is compiled.
    elements: usize,
}

/// Slots of the partials buffer that belong to one kernel's totals.
struct Claim {
    slots: std::ops::Range<usize>,
    folds: &'static [Fold],
    totals: Totals,
}

/// A bind group stays valid, and worth keeping, while all of its buffers are in use. Until it is dropped,
/// its weak references keep other buffers from getting their addresses.
type BindingKey = (*const Pipeline, Vec<*const wgpu::Buffer>);
type CachedBinding = (wgpu::BindGroup, Vec<Weak<wgpu::Buffer>>);

pub(crate) struct Stream {
    pub connection: Arc<Connection>,
    pub real: Real,
    pub limits: Limits,
    pub partials: Buffer,
    pub usage: RefCell<GpuUsage>,
    arguments: wgpu::Buffer,
    argument_bytes: RefCell<Vec<u8>>,
    queued: RefCell<Vec<Dispatch>>,
    queued_length: Cell<usize>,
    /// The submissions so far, by the host's count and by the device's: see `stamp.wgsl`.
    submissions: Cell<u32>,
    stamp: Buffer,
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
            partials: Arc::new(create(device, PARTIAL_SLOTS * MAX_TOTALS * real.bytes(), STORAGE)),
            arguments: create(device, (BATCH + 1) * ARGUMENT_STRIDE, wgpu::BufferUsages::UNIFORM),
            usage: GpuUsage {
                adapter: adapter.name.clone(),
                software: adapter.software,
                ..GpuUsage::default()
            }
            .into(),
            argument_bytes: RefCell::default(),
            queued: RefCell::default(),
            queued_length: Cell::new(0),
            submissions: Cell::new(0),
            stamp: Arc::new(create(device, size_of::<u32>(), STORAGE)),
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

    pub fn has_failed(&self) -> bool {
        self.connection.fault.get().is_some()
    }

    /// A buffer of zeros.
    pub fn allocate(&self, bytes: usize) -> Buffer {
        Arc::new(create(&self.connection.device, bytes, STORAGE))
    }

    /// Reserves a slot of partial results for each of `groups` workgroups, and returns the first.
    pub fn claim(&self, groups: usize, folds: &'static [Fold], totals: &Totals) -> usize {
        // Kernels run in order, so the slots of totals that nobody waits for can serve again.
        while let Some(idle) = self.claims.borrow_mut().pop_if(|last| Rc::strong_count(&last.totals) == 1) {
            self.slots_used.set(idle.slots.start);
        }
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

    /// Queues a shader.
    pub fn dispatch(&self, shader: Shader, work: Work, buffers: &[&Buffer], words: &[usize], reals: &[f64]) {
        if self.has_failed() || work.threads == 0 {
            return;
        }
        self.queue(shader, work, buffers, words, reals);
        if self.queued.borrow().len() == BATCH || self.queued_length.get() >= LONGEST_SUBMISSION {
            self.submit(|_| {});
        }
    }

    fn queue(&self, shader: Shader, work: Work, buffers: &[&Buffer], words: &[usize], reals: &[f64]) {
        let elements = if matches!(shader, Shader::Map(_)) { words[0] } else { 0 };
        let (pipeline, is_new) = self.connection.pipelines.get(&self.connection.device, shader, self.real);
        let own = pipeline.work(elements).length();
        self.queued_length.set(self.queued_length.get() + work.length() + own);
        let key = (Arc::as_ptr(&pipeline), buffers.iter().map(|&buffer| Arc::as_ptr(buffer)).collect());
        let create = || {
            (
                self.bind(&pipeline.layout, buffers),
                buffers.iter().map(|&buffer| Arc::downgrade(buffer)).collect(),
            )
        };
        let bindings = self.bindings.borrow_mut().entry(key).or_insert_with(create).0.clone();

        let groups = work.threads.div_ceil(WORKGROUP);
        let rows = groups.div_ceil(self.limits.groups);
        let groups = (groups.div_ceil(rows) as u32, rows as u32);
        self.queued.borrow_mut().push(Dispatch { pipeline, bindings, groups, elements });
        let mut usage = self.usage.borrow_mut();
        usage.count(work);
        usage.dispatches += 1;
        usage.pipelines += u64::from(is_new);

        debug_assert!(words.len() < WORDS && reals.len() <= REALS);
        let mut bytes = self.argument_bytes.borrow_mut();
        let start = bytes.len();
        bytes.extend((0..WORDS - 1).flat_map(|k| words.get(k).map_or(0, |&word| word as u32).to_ne_bytes()));
        bytes.extend(groups.0.to_ne_bytes());
        self.real.encode(reals, &mut bytes);
        bytes.resize(start + ARGUMENT_STRIDE, 0);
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
        let (Connection { device, queue, .. }, earlier) = (&*self.connection, self.submissions.get());
        let one = Work { threads: 1, ..Work::default() };
        self.queue(STAMP.alone(), one, &[&self.stamp], &[earlier as usize], &[]);
        self.submissions.set(earlier.wrapping_add(1));
        self.queued_length.set(0);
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
            pass.set_pipeline(dispatch.pipeline.compiled());
            self.usage.borrow_mut().count(dispatch.pipeline.work(dispatch.elements));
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

    /// Runs all queued work and returns the first bytes of each buffer, one after another, or
    /// nothing if the device has failed. The same round trip fills in all outstanding totals.
    pub fn read(&self, parts: &[(&Buffer, usize)]) -> Option<Vec<u8>> {
        let claims = self.claims.take();
        let partial_bytes = self.slots_used.take() * MAX_TOTALS * self.real.bytes();
        if self.has_failed() {
            return None;
        }
        let parts = [parts, &[(&self.partials, partial_bytes), (&self.stamp, size_of::<u32>())]].concat();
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
        self.real.decode(&bytes.split_off(bytes.len() - partial_bytes), &mut partials);
        for claim in claims {
            let slots = &partials.as_chunks::<MAX_TOTALS>().0[claim.slots];
            let mut totals = [0.0; MAX_TOTALS];
            for (k, fold) in claim.folds.iter().enumerate() {
                totals[k] = slots.iter().fold(0.0, |total, slot| fold.apply(total, slot[k]));
            }
            claim.totals.get_or_init(|| totals);
        }
        Some(bytes)
    }

    /// The bytes before the stamp, if that shows that every submission has run to its end.
    fn map(&self, staging: &wgpu::Buffer, bytes: usize) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        let (sender, receiver) = oneshot::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |result| _ = sender.send(result));
        self.connection.wait();
        if let Some(cause) = self.connection.fault.get() {
            return Err(cause.into());
        }
        // Another thread's poll may be the one that runs the callback, so wait for it here.
        pollster::block_on(receiver)??;
        let mut copy = staging.get_mapped_range(..)?[..bytes].to_vec();
        staging.unmap();
        let is_whole = copy.split_off(bytes - size_of::<u32>()) == self.submissions.get().to_ne_bytes();
        is_whole.then_some(copy).ok_or_else(|| "it dropped some of its work, as it does in a reset".into())
    }
}

impl Drop for Stream {
    /// No thread may be left inside the driver when the process ends.
    fn drop(&mut self) {
        self.queued.take().iter().for_each(|dispatch| _ = dispatch.pipeline.compiled());
    }
}

#[test]
fn a_submission_that_the_device_silently_drops_is_a_fault() {
    let Some(_) = crate::backend::tests::connection() else { return };
    let stream = Stream::new(Connection::open(0).unwrap(), Real::F32, crate::backend::tests::TINY_LIMITS);
    assert!(stream.read(&[]).is_some());
    stream.submissions.set(stream.submissions.get() + 1);
    assert!(stream.read(&[]).is_none() && stream.connection.fault.get().unwrap().contains("dropped"));
}
