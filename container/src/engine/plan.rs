use std::any::Any;
use std::sync::Arc;

use super::by_type::Table;
use super::{AnyProducer, AnyProvider, Linker, Profile, Provider};
use crate::builder::Kind;
use crate::check::{Targets, Wiring};
use crate::key::Service;
use crate::resolve::{Id, Roster};

/// A checked wiring, linked.
pub(crate) struct Plan {
    pub table: Table,
    /// By offer.
    providers: Vec<Option<Arc<dyn AnyProvider>>>,
    /// By node.
    producers: Vec<Option<Arc<dyn AnyProducer>>>,
    pub roster: Roster,
}

impl Plan {
    /// A singleton that is shared with `parent` is simply the parent's producer.
    pub fn link(wiring: Wiring, parent: Option<&Self>) -> Self {
        let roster = Roster::enrol(wiring);
        let wiring = roster.wiring();
        let catalog = &wiring.catalog;
        let shared = parent.map(|parent| (parent, wiring.shared_with(parent.wiring())));

        let mut indexed_offers = vec![Targets::new(); wiring.nodes.len()];
        catalog
            .indexed_offers
            .iter()
            .enumerate()
            .for_each(|(index, offer_id)| indexed_offers[offer_id.node].push(index));
        let mut providers = vec![None; catalog.indexed_offers.len()];
        let mut producers = vec![None; wiring.nodes.len()];
        for &node in &wiring.order {
            let inherited = shared
                .as_ref()
                .and_then(|(parent, shared)| parent.producers[shared[node]?].clone());
            let producer =
                inherited.unwrap_or_else(|| link_node(&roster, node, &providers, &producers));
            for &offer_id in &indexed_offers[node] {
                providers[offer_id] = Some(match &wiring.nodes[node].decoration {
                    None => wiring.offer(offer_id).view.clone().link(producer.clone()),
                    Some(it) => wiring.declared.decorators[it.layers[0]]
                        .recipe
                        .own_view()
                        .link(producer.clone()),
                });
            }
            producers[node] = Some(producer);
        }

        let provider = |offer_id: usize| linked(&providers, offer_id).clone();
        let mut table = Table::default();
        for candidates in
            catalog.candidate_lists.iter().filter(|candidates| !candidates.key.takes_argument())
        {
            provider(candidates.all[0]).enter(&mut table, candidates, &provider);
        }
        Self { table, providers, producers, roster }
    }

    pub fn wiring(&self) -> &Wiring {
        self.roster.wiring()
    }

    pub fn producer(&self, node: usize) -> &dyn AnyProducer {
        &**linked(&self.producers, node)
    }

    #[inline(always)]
    pub fn find<T: ?Sized + Service>(&self, name: Option<&str>) -> Option<&Provider<T>> {
        self.table.find(name, |offer_id| self.provider(offer_id))
    }

    pub fn provider<T: ?Sized + Service>(&self, offer_id: usize) -> &Provider<T> {
        let provider: &dyn Any = &**linked(&self.providers, offer_id);
        provider.downcast_ref().expect("the check matched the types")
    }

    /// Links a dependency that is asked for at run time.
    pub fn linker<'a>(&'a self, targets: &'a Targets) -> Linker<'a> {
        Linker::new(self.wiring(), &self.providers, std::slice::from_ref(targets), true)
    }
}

fn linked<T>(all: &[Option<T>], index: usize) -> &T {
    all[index].as_ref().expect("dependencies are linked first")
}

fn link_node(
    roster: &Roster,
    index: usize,
    providers: &[Option<Arc<dyn AnyProvider>>],
    producers: &[Option<Arc<dyn AnyProducer>>],
) -> Arc<dyn AnyProducer> {
    let wiring = roster.wiring();
    let (node, entry) = (&wiring.nodes[index], wiring.entry(index));
    let kind = if node.decoration.is_some() { Kind::Function } else { entry.kind };
    let awaits = kind == Kind::Async
        || wiring.direct(index).any(|it| linked(producers, it).profile().awaited.is_some());
    let linker = Linker::new(wiring, providers, &node.targets, awaits);
    let profile = |id: Id, service| Profile {
        id,
        lifetime: node.lifetime,
        service,
        name: entry.name.clone(),
        kind,
        awaited: None,
    };

    let Some(decoration) = &node.decoration else {
        return entry.recipe.link(
            profile(roster.id(index), entry.product.service),
            linker,
            !entry.borrowed,
        );
    };
    let offer = &entry.offers[decoration.offer];
    let inner = offer.view.clone().link(linked(producers, node.entry).clone());
    let layers: Vec<_> =
        decoration.layers.iter().map(|&it| &*wiring.declared.decorators[it].recipe).collect();
    layers[0].link(profile(roster.id(index), offer.key.service), linker, inner, &layers)
}
