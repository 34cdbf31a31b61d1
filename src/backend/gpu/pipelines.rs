//! Compiles each shader once for a device, beside the host's other work.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::arithmetic::Arithmetic;
use super::source::{Real, Shader};
use super::usage::Work;

/// Pipelines compile one at a time, which leaves the other cores to the host's set-up.
static COMPILER: Mutex<()> = Mutex::new(());

pub(super) struct Pipeline {
    pub layout: wgpu::BindGroupLayout,
    compiled: OnceLock<(wgpu::ComputePipeline, Arithmetic)>,
    device: wgpu::Device,
    source: (Shader, Real),
}

#[derive(Default)]
pub(super) struct Pipelines(Mutex<HashMap<(Shader, Real), Arc<Pipeline>>>);

impl Pipelines {
    /// A new one compiles on a thread of its own, since a driver takes tens of milliseconds over each.
    /// Nothing waits for it until its first dispatch is submitted. It comes with whether it is new.
    pub fn get(&self, device: &wgpu::Device, shader: Shader, real: Real) -> (Arc<Pipeline>, bool) {
        let start = |source: &(Shader, Real)| {
            let (layout, compiled) = (layout(device, &source.0), OnceLock::new());
            let pipeline =
                Arc::new(Pipeline { layout, compiled, device: device.clone(), source: source.clone() });
            let shared = Arc::clone(&pipeline);
            // Without a thread, the submission compiles it.
            _ = std::thread::Builder::new().spawn(move || _ = shared.compiled());
            pipeline
        };
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let before = known.len();
        (Arc::clone(known.entry((shader, real)).or_insert_with_key(start)), known.len() > before)
    }
}

fn layout(device: &wgpu::Device, shader: &Shader) -> wgpu::BindGroupLayout {
    let storage =
        shader.writes().into_iter().map(|written| wgpu::BufferBindingType::Storage { read_only: !written });
    let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == 0, min_binding_size: None },
        count: None,
    };
    let entries: Vec<_> =
        (0..).zip([wgpu::BufferBindingType::Uniform].into_iter().chain(storage)).map(entry).collect();
    let label = Some(shader.entry_point());
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries })
}

impl Pipeline {
    /// What an element-wise kernel does for so many elements, beyond reading its inputs and writing its outputs. Nothing
    /// until it is compiled.
    pub fn work(&self, elements: usize) -> Work {
        let Arithmetic { multiply_adds, updated } =
            self.compiled.get().map_or(Arithmetic::default(), |own| own.1);
        let multiply_adds = Some((self.source.1, multiply_adds * elements));
        Work { vectors: updated * elements, multiply_adds, ..Work::default() }
    }

    pub fn compiled(&self) -> &wgpu::ComputePipeline {
        let compile = || {
            let _turn = COMPILER.lock();
            let Self { device, layout, source: (shader, real), .. } = self;
            let label = Some(shader.entry_point());
            let layouts = wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(layout)],
                immediate_size: 0,
            };
            let module = wgpu::naga::front::wgsl::parse_str(&shader.text(*real))
                .expect("every shader has been checked");
            let arithmetic = match shader {
                Shader::Map(map) => Arithmetic::of(&module, map.kernel.name, map.outputs, *real),
                Shader::Program(..) => Arithmetic::default(),
            };
            let source = wgpu::ShaderSource::Naga(std::borrow::Cow::Owned(module));
            let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label,
                layout: Some(&device.create_pipeline_layout(&layouts)),
                module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
                entry_point: label,
                // Every shader writes its workgroup memory before it reads it.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                // A driver keeps a cache of its own on disk. wgpu's is for Vulkan alone, and `unsafe` to load.
                cache: None,
            });
            (pipeline, arithmetic)
        };
        &self.compiled.get_or_init(compile).0
    }
}
