//! The HTML report, the benchmark and the shell completions.

use crate::support::{Folder, has_gpu};

#[test]
fn a_solve_report_is_self_contained_and_its_names_stay_text() {
    let folder = Folder::new();
    folder.write("returns.csv", "cash,<script>alert(1)</script>\n1,3\n1,0.5\n");
    folder.write(
        "problem.toml",
        "[[term]]\nfunction = 'neg-log'\nmatrix = 'returns.csv'\n[domain]\nkind = 'simplex'\n",
    );
    assert_eq!(folder.run("solve problem.toml --tol 1e-10 --report report.html").code, 0);
    let page = folder.read("report.html");
    assert!(page.contains("<h1>optimal</h1>") && page.contains("<polyline"));
    assert!(page.contains("<td>&lt;script&gt;alert(1)&lt;/script&gt;</td><td>0.75000"), "{page}");
    assert!(["<script", "src=", "href="].iter().all(|outside| !page.contains(outside)));

    assert_eq!(folder.run("solve problem.toml --max-iter 0 --report report.html").code, 1);
    assert!(folder.read("report.html").contains("<h1>iteration-limit</h1>"));
}

#[test]
fn a_traffic_report_has_a_map_if_the_nodes_have_coordinates() {
    let folder = crate::tntp::folder(crate::tntp::NET, crate::tntp::TRIPS);
    folder.write("nodes.tntp", "Node\tX\tY\t;\n1\t0\t0\t;\n70\t1000\t0\t;\n2\t1000\t500\t;\n");
    assert_eq!(folder.run("assign net.tntp trips.tntp --report report.html").code, 0);
    assert!(!folder.read("report.html").contains("<svg class=\"map\""));
    assert_eq!(folder.run("assign net.tntp trips.tntp --report report.html --nodes nodes.tntp").code, 0);
    // Fifteen vehicles on a capacity of 1 are in the last band.
    let page = folder.read("report.html");
    let data = page.split_once("id=\"links\">").unwrap().1.split_once("</script>").unwrap().0;
    let data: serde_json::Value = serde_json::from_str(data).unwrap();
    let band = data["layers"][0]["bands"][1].as_u64().unwrap() as usize;
    assert!(page.contains("<svg class=\"map\"") && data["colours"][band] == "#5c1249");
    assert_eq!(data["lines"][1], serde_json::json!([0, 100_000, 200_000, 100_000]));
}

#[test]
fn the_benchmark_compares_every_device_and_labels_a_software_adapter() {
    let folder = Folder::new();
    let json = folder.run("bench --largest 4096 --json --plot bench.svg").json();
    assert!(
        json["agrees"] == true
            && json["devices"][0]["name"] == "cpu"
            && folder.read("bench.svg").contains("dense-t")
    );
    if has_gpu() {
        let (adapter, software) = (&json["devices"][1], dikin::adapters()[0].software);
        assert!(
            adapter["software"] == software
                && adapter["solves"][0]["readbacks_per_iteration"].as_f64().unwrap() > 0.0
        );
        assert_eq!(
            folder.read("bench.svg").contains("software, not a GPU"),
            dikin::adapters().iter().any(|adapter| adapter.software)
        );
    }
}

#[test]
fn completions_and_help_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Folder::new().run(&format!("completions {shell}")).out.contains("warm-start"));
    }
    assert!(Folder::new().run("assign --help").out.contains("Examples:"));
}
