//! Finding adapters, and opening the one device that the process shares.

use std::sync::{Arc, Mutex, Once, OnceLock, PoisonError};

use serde::Serialize;

use super::pipelines::Pipelines;
use crate::error::{Error, Result};

/// What the `f64` shaders need. naga gives `frexp` an exponent as wide as its argument.
const DOUBLES: wgpu::Features = wgpu::Features::SHADER_F64.union(wgpu::Features::SHADER_INT64);

/// A GPU, or a software implementation of one, that wgpu can drive.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// The name that the driver gives it.
    pub name: String,
    /// The graphics interface: `vulkan`, `metal` or `dx12`.
    pub interface: String,
    /// The driver and its version.
    pub driver: String,
    /// Whether it only imitates a GPU on the CPU. Its times say nothing about hardware.
    pub software: bool,
    /// Whether its shaders can compute in `f64`.
    pub f64: bool,
    /// The most bytes that a shader can address in one buffer. Longer arrays are chunked.
    pub binding_bytes: u64,
}

/// The machine's adapters, best first. The solver uses the first.
pub fn adapters() -> Vec<Adapter> {
    ranked().iter().map(describe).collect()
}

fn ranked() -> &'static [wgpu::Adapter] {
    static ADAPTERS: OnceLock<Vec<wgpu::Adapter>> = OnceLock::new();
    ADAPTERS.get_or_init(|| {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let descriptor = descriptor.with_env();
        let interfaces = descriptor.backends;
        let mut adapters = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(interfaces));
        adapters.sort_by_key(|adapter| {
            let kind = match adapter.get_info().device_type {
                wgpu::DeviceType::DiscreteGpu => 0,
                wgpu::DeviceType::IntegratedGpu => 1,
                wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
                wgpu::DeviceType::Cpu => 3,
            };
            (kind, !adapter.features().contains(DOUBLES))
        });
        adapters
    })
}

fn describe(adapter: &wgpu::Adapter) -> Adapter {
    let (info, limits) = (adapter.get_info(), adapter.limits());
    Adapter {
        software: info.device_type == wgpu::DeviceType::Cpu,
        interface: info.backend.to_str().to_owned(),
        driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
        name: info.name,
        f64: adapter.features().contains(DOUBLES),
        binding_bytes: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size),
    }
}

/// The first failure of a device.
#[derive(Clone, Default)]
pub(super) struct Fault(Arc<OnceLock<String>>);

impl Fault {
    pub fn report(&self, cause: impl ToString) {
        self.0.get_or_init(|| cause.to_string());
    }

    pub fn get(&self) -> Option<&str> {
        self.0.get().map(String::as_str)
    }
}

/// An open device, with the pipelines compiled for it so far.
pub(crate) struct Connection {
    pub adapter: Adapter,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) pipelines: Pipelines,
    pub(super) fault: Fault,
    /// The self-test of each precision.
    pub(super) tested: [Once; 2],
}

impl Connection {
    /// The process's device on the best adapter. One that has failed is opened afresh.
    ///
    /// It is shared because compiling pipelines is slow, and because some drivers crash when
    /// several threads create devices at once.
    pub fn shared() -> Result<Arc<Self>> {
        static SHARED: Mutex<Option<Arc<Connection>>> = Mutex::new(None);
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        match &*shared {
            Some(connection) if connection.fault.get().is_none() => Ok(Arc::clone(connection)),
            _ => Ok(Arc::clone(shared.insert(Self::open()?))),
        }
    }

    pub fn open() -> Result<Arc<Self>> {
        Self::on_adapter(0)
    }

    /// Opens the adapter at this place in [`adapters`].
    pub fn on_adapter(index: usize) -> Result<Arc<Self>> {
        let missing = || {
            Error::device(
                "no GPU adapter was found; install a Vulkan, Metal or DirectX 12 driver, or use the CPU",
            )
        };
        let adapter = ranked().get(index).ok_or_else(missing)?;
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.features()
                & (DOUBLES | wgpu::Features::SUBGROUP | wgpu::Features::TIMESTAMP_QUERY),
            required_limits: adapter.limits(),
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|error| Error::device(format!("cannot open {}: {error}", adapter.get_info().name)))?;
        let fault = Fault::default();
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error| on_error.report(error)));
        device.set_device_lost_callback(move |_, message| {
            on_loss.report(format!("the device was lost: {message}"))
        });
        Ok(Arc::new(Self {
            adapter: describe(adapter),
            device,
            queue,
            pipelines: Pipelines::default(),
            fault,
            tested: [Once::new(), Once::new()],
        }))
    }

    /// Loses the device, as a driver reset would.
    #[cfg(test)]
    pub fn lose(&self) {
        self.device.destroy();
    }

    /// Asks for a buffer that no device can provide.
    #[cfg(test)]
    pub fn exhaust_memory(&self) {
        let usage = wgpu::BufferUsages::STORAGE;
        drop(self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: 1 << 60,
            usage,
            mapped_at_creation: false,
        }));
    }
}
