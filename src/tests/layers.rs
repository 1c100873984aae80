//! Imports run one way: down the layers, and in no circle among a folder's own modules.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex_lite::Regex;

/// From the bottom. A layer may import those on earlier rows.
const LAYERS: &[&[&str]] = &[
    &["base"],
    &["config"],
    &["runtime"],
    &["oauth"],
    &["login"],
    &["guard"],
    &["endpoints"],
    &["filter", "tooling"],
];

/// The code of each module, by its path from the crate's root.
type Tree = BTreeMap<Vec<String>, String>;

fn read_tree(folder: &Path, module: &[String], tree: &mut Tree) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = [module, &[name.to_owned()]].concat();
        if module.is_empty() && ["bin", "tests"].contains(&name) {
            continue;
        } else if path.is_dir() {
            read_tree(&path, &inner, tree);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            // A file's unit tests come last, and may use whatever helps them.
            let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            // A macro's paths are read where it is used.
            let product = product.replace("$crate", "");
            let code = product.lines().filter(|line| !line.trim_start().starts_with("//"));
            let is_own = ["mod", "lib", "main"].contains(&name);
            tree.insert(
                if is_own { module.to_vec() } else { inner },
                code.collect::<Vec<_>>().join("\n"),
            );
        }
    }
}

fn tree(folder: &str) -> Tree {
    let mut tree = Tree::new();
    read_tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[], &mut tree);
    assert!(tree.len() > 10, "{folder} has moved");
    tree
}

/// Every path in `code` that starts with `crate` or `super`, from the crate's root.
fn imports(module: &[String], code: &str) -> Vec<Vec<String>> {
    let paths = Regex::new(r"\b((?:crate|super)::[\w:]*)(?:\{([^;]*)\};)?").unwrap();
    let mut found = Vec::new();
    for path in paths.captures_iter(code) {
        let group = path.get(2).map_or("", |group| group.as_str());
        assert!(!group.contains('{'), "{module:?}: write one `use` for each module");
        for last in group.trim().trim_end_matches(',').split(',') {
            let mut target = module.to_vec();
            for segment in format!("{}{}", &path[1], last.trim()).split("::") {
                match segment {
                    "crate" => target.clear(),
                    "super" => drop(target.pop()),
                    name => target.push(name.to_owned()),
                }
            }
            found.push(target);
        }
    }
    found
}

/// Each import as an arrow between the two siblings that its ends are in.
fn arrows(tree: &Tree) -> BTreeSet<(String, String)> {
    let mut arrows = BTreeSet::new();
    for (module, code) in tree {
        for target in imports(module, code) {
            let common = module.iter().zip(&target).take_while(|(a, b)| a == b).count();
            let (Some(from), Some(to)) = (module.get(..=common), target.get(..=common)) else {
                continue;
            };
            // An item taken from a parent would hide which sibling it comes from.
            assert!(tree.contains_key(to), "{module:?} imports {target:?} through a parent");
            arrows.insert((from.join("::"), to.join("::")));
        }
    }
    arrows
}

/// What is left when the arrows that are on no circle are taken away.
fn circles(mut arrows: BTreeSet<(String, String)>) -> BTreeSet<(String, String)> {
    loop {
        let (sources, targets): (BTreeSet<_>, BTreeSet<_>) = arrows.iter().cloned().unzip();
        let before = arrows.len();
        arrows.retain(|(from, to)| targets.contains(from) && sources.contains(to));
        if arrows.len() == before {
            return arrows;
        }
    }
}

#[test]
fn a_layer_imports_only_those_below_it() {
    let tree = tree("src");
    let floor = |name: &str| {
        let floor = LAYERS.iter().position(|row| row.contains(&name));
        floor.unwrap_or_else(|| panic!("{name} is in no layer"))
    };
    tree.keys().filter_map(|module| module.first()).for_each(|layer| _ = floor(layer));
    for (from, to) in arrows(&tree).iter().filter(|(from, _)| !from.contains("::")) {
        assert!(floor(from) > floor(to), "{from} imports {to}");
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    for folder in ["src", "src/bin/opctl"] {
        assert_eq!(circles(arrows(&tree(folder))), BTreeSet::new(), "in {folder}");
    }
}

/// Calling a method needs no import, so an `impl` elsewhere would be an arrow that nothing shows.
#[test]
fn a_type_has_its_methods_in_the_file_that_defines_it() {
    let inherent = Regex::new(r"(?m)^impl(?:<[^>]*>)? (\w+(?:<.*>)?) \{").unwrap();
    // The second form is a type that a macro declares.
    let definition = Regex::new(r"(?m)(?:struct|enum) (\w+)|^    ([A-Z]\w+) \{").unwrap();
    for (module, code) in tree("src") {
        let defined: Vec<_> =
            definition.captures_iter(&code).map(|c| c.extract::<1>().1[0]).collect();
        for block in inherent.captures_iter(&code) {
            let mut named = block[1].split(|c: char| !c.is_alphanumeric());
            assert!(
                named.any(|name| defined.contains(&name)),
                "{module:?} has `impl {}`",
                &block[1]
            );
        }
    }
}

#[test]
fn a_circle_is_found_however_its_imports_are_written() {
    let module =
        |path: &str, code: &str| (path.split('/').map(String::from).collect(), code.into());
    let tree = Tree::from([
        module("top/a", "use super::{b, leaf};"),
        module("top/b", ""),
        module("top/b/inner", "fn f() { crate::top::c::g() }"),
        module("top/c", "use super::a::{\n    A,\n};"),
        module("top/leaf", ""),
    ]);
    let sources: Vec<_> = circles(arrows(&tree)).into_iter().map(|(from, _)| from).collect();
    assert_eq!(sources, ["top::a", "top::b", "top::c"]);
}
