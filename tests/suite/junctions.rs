//! Turns that have a capacity and a delay function.

use crate::agencies::{CLASS, cost, folder};
use crate::support::{Folder, assert_close};

/// From 1 to 2 by a turn at node 4, or by a road of 10 minutes. Nothing else takes any time.
fn junction(files: &[(&str, &str)], keys: &str) -> Folder {
    let links = "link_id,from_node_id,to_node_id,capacity,vdf_fftt,alpha\nin,1,4,1,0,0\nout,4,2,1,0,0\nround,1,2,1,10,0\n";
    folder(&[&[("link.csv", links), ("s.toml", &format!("network = '.'\n{keys}\n{CLASS}"))], files].concat())
}

#[test]
fn a_turn_fills_until_it_takes_as_long_as_the_way_round() {
    let block = "[[turn]]\nfrom = 1\nvia = 4\nto = 2\n";
    let movements = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,capacity,vdf_alpha,vdf_beta\n";
    // The turn takes 2·(1 + flow/10), which is 10 at a flow of 40.
    for (file, keys) in [
        (
            ("t.csv", "from,via,to,penalty,capacity,alpha,beta\n1,4,2,2,10,1,1\n".to_owned()),
            "turns = 't.csv'".to_owned(),
        ),
        (("movement.csv", format!("{movements}1,4,in,out,120,4,1,1\n2,4,in,out,,6,,\n")), String::new()),
        (("movement.csv", format!("{movements}1,4,in,out,0,10,1,1\n")), format!("{block}penalty = 2")),
        (("none.csv", String::new()), format!("{block}penalty = 2\ncapacity = 10\nformula = 't0 * (1 + x)'")),
    ] {
        let folder = junction(&[(file.0, &file.1)], &keys);
        cost(&folder, "s.toml --gap 1e-12 --turn-volumes t_out.csv --skims skims.csv");
        let found =
            ["flow", "time", "volume_over_capacity"].map(|heading| folder.column("t_out.csv", heading)[0]);
        assert_close(&found, &[40.0, 10.0, 4.0], 1e-6);
        assert_close(
            &["cost", "mean_time"].map(|heading| folder.column("skims.csv", heading)[1]),
            &[10.0; 2],
            1e-6,
        );
    }
    let folder = junction(&[], &format!("{block}penalty = 2\ncapacity = 10\nalpha = 1\nbeta = 1"));
    for method in ["bfw", "hba"] {
        assert_close(&[cost(&folder, &format!("s.toml --method {method} --gap 1e-8")).0], &[1000.0], 1e-3);
    }
    // Its marginal cost is 10 at a flow of 20, where it takes 6.
    assert_close(
        &[cost(&folder, "s.toml --objective system --gap 1e-12 --skims skims.csv").0],
        &[920.0],
        1e-6,
    );
    assert_close(&[folder.column("skims.csv", "cost")[1]], &[10.0], 1e-6);
}

#[test]
fn turns_differ_by_period() {
    let periods = "[[period]]\nname = 'am'\nstart = '07:00'\nend = '09:00'\n[[period]]\nname = 'pm'\nstart = '16:00'\nend = '17:00'";
    let movement =
        ("movement.csv", "mvmt_id,ib_link_id,ob_link_id,penalty,capacity,alpha,beta\nm,in,out,60,50,1,1\n");
    // With two hours of capacity the turn takes 2 minutes, and with one hour's it takes 3.
    for (file, keys, right) in [
        (("none.csv", ""), "", 200.0 + 300.0),
        (
            ("movement_tod.csv", "mvmt_tod_id,mvmt_id,time_day,allowed_uses\n1,m,01111100_0700_0900,bus\n"),
            "",
            1000.0 + 300.0,
        ),
        (
            ("movement_tod.csv", "mvmt_id,time_day,penalty,capacity\nm,01111100_1600_1700,120,100\n"),
            "",
            200.0 + 400.0,
        ),
        (("t.csv", "from,via,to,penalty,period\n1,4,2,0,pm\n1,4,2,ban,\n"), "turns = 't.csv'", 1000.0),
        (
            ("none.csv", ""),
            "[[turn]]\nib_link_id = 'in'\nob_link_id = 'out'\npenalty = 'ban'\nperiod = 'pm'",
            200.0 + 1000.0,
        ),
    ] {
        let total = cost(&junction(&[movement, file], &format!("{keys}\n{periods}")), "s.toml --gap 1e-12").0;
        assert_close(&[total], &[right], 1e-6);
    }
}

#[test]
fn a_capacity_that_delays_nothing_is_named() {
    for (cells, right) in [(",900", 0.0), ("60,0", 100.0)] {
        let table = format!("ib_link_id,ob_link_id,penalty,capacity\nin,out,{cells}\n");
        let (total, said) = cost(&junction(&[("movement.csv", &table)], ""), "s.toml");
        assert!(total == right && said.contains("line 2, have a capacity that delays nothing"), "{said}");
    }
    let block = "[[turn]]\nfrom = 1\nvia = 4\nto = 2\ncapacity = 50\n";
    junction(&[], block).run("assign s.toml").assert_refused(&["s.toml", "line 2", "delays nothing"]);
    let queue = junction(&[], &format!("{block}delay = 'akcelik'\nperiod = 60\nj = 1"));
    assert_close(&[cost(&queue, "s.toml --gap 1e-10").0], &[1000.0], 1e-4);
}
