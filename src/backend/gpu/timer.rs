//! Times a run of compute passes by the device's own clock.

use std::sync::Arc;

pub(super) struct Timer {
    queries: wgpu::QuerySet,
    /// The start of the first pass and the end of the last, after [`Self::resolve`].
    pub ticks: Arc<wgpu::Buffer>,
    has_started: bool,
}

impl Timer {
    pub const BYTES: usize = 2 * size_of::<u64>();

    pub fn new(device: &wgpu::Device) -> Option<Self> {
        device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| Self {
            queries: device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2,
            }),
            ticks: Arc::new(device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: Self::BYTES as u64,
                usage: wgpu::BufferUsages::QUERY_RESOLVE | wgpu::BufferUsages::COPY_SRC,
                mapped_at_creation: false,
            })),
            has_started: false,
        })
    }

    pub fn around_a_pass(&mut self) -> wgpu::ComputePassTimestampWrites<'_> {
        let is_first = !std::mem::replace(&mut self.has_started, true);
        wgpu::ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: is_first.then_some(0),
            end_of_pass_write_index: Some(1),
        }
    }

    pub fn resolve(&self, encoder: &mut wgpu::CommandEncoder) {
        encoder.resolve_query_set(&self.queries, 0..2, &self.ticks, 0);
    }

    pub fn seconds(ticks: &[u8], queue: &wgpu::Queue) -> f64 {
        let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(ticks);
        1e-9 * f64::from(queue.get_timestamp_period()) * end.saturating_sub(start) as f64
    }
}
