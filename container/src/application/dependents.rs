//! Works out which background tasks must stop before which others, from the dependencies between their services.

use super::tasks::RunningTask;
use crate::engine::plan::linking::Plan;
use crate::wiring::{components_of, dependents_first};

/// A snapshot of a container's dependency graph, together with the services that have background tasks. A shutdown
/// uses the snapshot to compute the order in which the tasks stop. A snapshot is needed because the live graph can
/// gain edges while the application runs.
pub(super) struct TaskGraph {
    /// The edges of the dependency graph: for each service's node, the nodes of its direct dependencies. These
    /// include the dependencies that the service takes through a handle such as `Lazy`.
    dependencies: Vec<Vec<usize>>,
    /// For each background task, the index in the dependency graph of the service that owns the task.
    task_nodes: Vec<usize>,
}

impl TaskGraph {
    pub fn new(plan: &Plan, tasks: &[RunningTask]) -> Self {
        // Copy the edges, because a closure registered with `delegate` adds a dependency whenever it resolves a new
        // service. The stop order and `Dependents` both come from this copy, so they cannot contradict each other.
        let mut dependencies = Vec::new();
        for node in 0..plan.wiring.nodes.len() {
            let edges = plan.dependencies(node);
            dependencies.push(edges.into_iter().map(|(target, _)| target).collect());
        }
        Self { dependencies, task_nodes: tasks.iter().map(|task| task.node).collect() }
    }

    /// Returns the indexes of the background tasks in the order in which they should stop. A task stops before the
    /// tasks that it depends on. Unrelated tasks stop in reverse order of registration.
    pub fn stop_order(&self) -> Vec<usize> {
        // `dependents_first` assumes that an entry of its list can depend on a later entry only through a handle.
        // That is not true here, because tasks are listed in order of registration. So mark every edge as a handle.
        dependents_first(&self.task_nodes, &mut |node| {
            self.dependencies[node].iter().map(|&target| (target, true)).collect()
        })
    }
}

/// Tracks, for each background task, whether all the tasks that depend on that task have stopped. A shutdown uses
/// this type to stop a task only after its direct and indirect dependents.
pub(super) struct Dependents {
    // A list of the dependents of every task would take quadratic space for a long chain of services. This graph is
    // kept instead, and the whole shutdown visits each of its edges once.
    stages: Vec<Stage>,
    /// For each background task, the index of its entry in `stages`. One entry lists all the background tasks of one
    /// service. A shutdown treats those tasks as a group, because they all wait for the same other tasks to stop first.
    task_stages: Vec<usize>,
}

/// The background tasks of one service, which become ready to stop together during a shutdown. Stages form a graph in
/// which an edge from A to B means that A's tasks must stop before B's. A stage may have no tasks, and then only
/// connects other stages.
#[derive(Default)]
struct Stage {
    tasks: Vec<usize>,
    unstopped_tasks: usize,
    unfinished_predecessors: usize,
    /// The indexes of the stages that must wait for this stage to stop before they can stop. A stage is the set of one
    /// service's background tasks.
    successors: Vec<usize>,
}

impl Stage {
    fn has_finished(&self) -> bool {
        self.unfinished_predecessors == 0 && self.unstopped_tasks == 0
    }
}

impl Dependents {
    /// Creates the record of which background tasks in `graph` must wait for which others to stop. No task has stopped
    /// yet. The list `stop_order` decides the order among tasks whose services depend on each other in a cycle.
    pub fn new(graph: &TaskGraph, stop_order: &[usize]) -> Self {
        // Each strongly connected component of the dependency graph becomes a chain of stages. The chain begins with
        // an empty stage, and continues with one stage for each service that has tasks. So services that form a cycle
        // stop one after another.
        let components = components_of(&graph.dependencies);
        let node_count = components.len();
        // A component's first stage has the same index as the node that represents the component.
        let mut dependents = Self {
            stages: (0..node_count).map(|_| Stage::default()).collect(),
            task_stages: vec![0; stop_order.len()],
        };

        // Append a stage for each service with tasks to the chain of its component.
        let mut last_stages: Vec<usize> = (0..node_count).collect();
        let mut service_stages = vec![None; node_count];
        for &task in stop_order {
            let node = graph.task_nodes[task];
            let stage = match service_stages[node] {
                Some(stage) => stage,
                None => {
                    let stage = dependents.stages.len();
                    dependents.stages.push(Stage::default());
                    dependents.add_edge(last_stages[components[node]], stage);
                    last_stages[components[node]] = stage;
                    service_stages[node] = Some(stage);
                    stage
                }
            };
            dependents.stages[stage].tasks.push(task);
            dependents.stages[stage].unstopped_tasks += 1;
            dependents.task_stages[task] = stage;
        }

        // A component waits for the last stage of each component that depends on it.
        for (node, targets) in graph.dependencies.iter().enumerate() {
            for &target in targets {
                if components[target] != components[node] {
                    dependents.add_edge(last_stages[components[node]], components[target]);
                }
            }
        }

        let finished = (0..node_count).filter(|&stage| dependents.stages[stage].has_finished());
        dependents.release_successors(finished.collect());
        dependents
    }

    /// Returns whether all the tasks that depend on `task` have stopped.
    pub fn have_stopped(&self, task: usize) -> bool {
        self.stages[self.task_stages[task]].unfinished_predecessors == 0
    }

    /// Records that the background task `task` has stopped. Returns the tasks that may stop as a result, because all
    /// the tasks that depend on them have now stopped. Call this method once for each task.
    pub fn record_stopped(&mut self, task: usize) -> Vec<usize> {
        let stage = self.task_stages[task];
        self.stages[stage].unstopped_tasks -= 1;
        if self.stages[stage].has_finished() {
            self.release_successors(vec![stage])
        } else {
            Vec::new()
        }
    }

    fn add_edge(&mut self, predecessor: usize, successor: usize) {
        self.stages[predecessor].successors.push(successor);
        self.stages[successor].unfinished_predecessors += 1;
    }

    /// Returns the background tasks that become ready to stop because the stages in `finished` have stopped. A stage is
    /// the set of one service's tasks. This method also updates each stage's successors, which are the stages that were
    /// waiting for it to stop.
    fn release_successors(&mut self, mut finished: Vec<usize>) -> Vec<usize> {
        let mut released_tasks = Vec::new();
        while let Some(stage) = finished.pop() {
            for index in std::mem::take(&mut self.stages[stage].successors) {
                let successor = &mut self.stages[index];
                successor.unfinished_predecessors -= 1;
                if successor.unfinished_predecessors == 0 {
                    released_tasks.extend_from_slice(&successor.tasks);
                }
                // A stage with no unfinished predecessor and no running task has finished too, so its own successors
                // must be released in turn.
                if successor.has_finished() {
                    finished.push(index);
                }
            }
        }
        released_tasks
    }
}
