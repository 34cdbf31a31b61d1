//! The machine's adapters, and which of them a run takes.

use std::sync::OnceLock;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::order::sort_by_number;

/// What the `f64` shaders need: `math.wgsl` takes a number's bits apart.
pub(super) const DOUBLES: wgpu::Features = wgpu::Features::SHADER_F64.union(wgpu::Features::SHADER_INT64);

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
    /// Whether it is a card with memory of its own, and not part of the processor.
    pub discrete: bool,
    /// Whether its shaders can compute in `f64`.
    pub f64: bool,
    /// The most bytes that a shader can address in one buffer. Longer arrays are chunked.
    pub binding_bytes: u64,
}

/// The machine's adapters, best first. [`Resources::adapter`](crate::Resources::adapter) chooses among them.
pub fn adapters() -> Vec<Adapter> {
    ranked().iter().map(describe).collect()
}

/// The process that loaded the drivers.
static OWNER: OnceLock<u32> = OnceLock::new();

/// Whether this process is a fork of one that had loaded them. Their threads are then gone, and would be waited for.
pub(crate) fn is_inherited() -> bool {
    OWNER.get().is_some_and(|&owner| owner != std::process::id())
}

pub(super) fn ranked() -> &'static [wgpu::Adapter] {
    static ADAPTERS: OnceLock<Vec<wgpu::Adapter>> = OnceLock::new();
    ADAPTERS.get_or_init(|| {
        OWNER.get_or_init(std::process::id);
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        let descriptor = descriptor.with_env();
        let interfaces = descriptor.backends;
        let mut adapters = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(interfaces));
        sort_by_number(&mut adapters, |adapter| {
            let kind = match adapter.get_info().device_type {
                wgpu::DeviceType::DiscreteGpu => 0,
                wgpu::DeviceType::IntegratedGpu => 1,
                wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
                wgpu::DeviceType::Cpu => 3,
            };
            f64::from(2 * kind + u8::from(!adapter.features().contains(DOUBLES)))
        });
        adapters
    })
}

pub(super) fn describe(adapter: &wgpu::Adapter) -> Adapter {
    let (info, limits) = (adapter.get_info(), adapter.limits());
    Adapter {
        software: info.device_type == wgpu::DeviceType::Cpu,
        discrete: info.device_type == wgpu::DeviceType::DiscreteGpu,
        interface: info.backend.to_str().to_owned(),
        driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
        name: info.name,
        f64: adapter.features().contains(DOUBLES),
        binding_bytes: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size),
    }
}

/// The place in `all` of the adapter that is `wanted`, by its index or by part of its name, or else of the best.
/// Processes that share a machine take turns at the adapters that are like it.
pub(crate) fn select(all: &[Adapter], wanted: Option<&str>, turn: usize) -> Result<usize> {
    if all.is_empty() {
        let cause = "no GPU adapter was found; install a Vulkan, Metal or DirectX 12 driver, or use the CPU";
        return Err(Error::device(cause));
    }
    let name = wanted.unwrap_or_default().trim().to_lowercase();
    let matches = |&index: &usize| match name.parse::<usize>() {
        Ok(number) if number < all.len() => index == number,
        // A larger number is a model's, such as 4090.
        Ok(number) if number < 100 => false,
        _ => all[index].name.to_lowercase().contains(&name),
    };
    let mut places: Vec<usize> = (0..all.len()).filter(matches).collect();
    let Some(&best) = places.first() else {
        let known: Vec<_> =
            all.iter().zip(0..).map(|(adapter, k)| format!("{k}: {}", adapter.name)).collect();
        let cause =
            format!("there is no adapter `{}`; there are {}", wanted.unwrap_or_default(), known.join(", "));
        return Err(Error::settings(cause));
    };
    // One card can show under two interfaces.
    let kind =
        |index: usize| (&all[index].interface, all[index].discrete, all[index].software, all[index].f64);
    places.retain(|&index| kind(index) == kind(best));
    Ok(places[turn % places.len()])
}

#[test]
fn an_adapter_is_found_by_name_or_index_and_ranks_take_turns_at_the_cards() {
    let adapter = |(name, interface, discrete): (&str, &str, bool)| Adapter {
        name: name.into(),
        interface: interface.into(),
        driver: String::new(),
        software: false,
        discrete,
        f64: true,
        binding_bytes: 0,
    };
    let cards = [("Card 4090", "vulkan", true), ("Card 3060", "vulkan", true), ("Card 4090", "dx12", true)];
    let all: Vec<_> = cards.into_iter().chain([("On Chip", "vulkan", false)]).map(adapter).collect();
    let turns = |wanted| [0, 1, 2].map(|turn| select(&all, wanted, turn).unwrap());
    assert_eq!(turns(None), [0, 1, 0]);
    assert_eq!(turns(Some("card")), [0, 1, 0]);
    assert_eq!([turns(Some("2")), turns(Some("3060")), turns(Some("on chip"))], [[2; 3], [1; 3], [3; 3]]);
    for missing in ["4", "other"] {
        assert!(select(&all, Some(missing), 0).unwrap_err().to_string().contains("3: On Chip"));
    }
}
