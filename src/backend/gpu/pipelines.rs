//! Compiles each shader once for a device.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::source::{Real, Shader};

#[derive(Clone)]
pub(super) struct Pipeline {
    pub compute: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

#[derive(Default)]
pub(super) struct Pipelines(Mutex<HashMap<(Shader, Real), Pipeline>>);

impl Pipelines {
    pub fn get(&self, device: &wgpu::Device, shader: Shader, real: Real) -> Pipeline {
        let mut compiled = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        compiled
            .entry((shader, real))
            .or_insert_with_key(|(shader, real)| compile(device, shader, *real))
            .clone()
    }
}

fn compile(device: &wgpu::Device, shader: &Shader, real: Real) -> Pipeline {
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
    let layout =
        device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
    let layouts =
        wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&layout)], immediate_size: 0 };
    let source = wgpu::ShaderSource::Wgsl(shader.text(real).into());
    let compute = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: Some(&device.create_pipeline_layout(&layouts)),
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
        entry_point: label,
        // Every shader writes its workgroup memory before it reads it.
        compilation_options: wgpu::PipelineCompilationOptions {
            zero_initialize_workgroup_memory: false,
            ..Default::default()
        },
        cache: None,
    });
    Pipeline { compute, layout }
}
