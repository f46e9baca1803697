//! Works out which background tasks must stop before which others, from the dependencies between their services.

use super::tasks::RunningTask;
use crate::engine::plan::linking::Plan;
use crate::wiring::{components_of, dependents_first};

/// A snapshot of a container's dependency graph and of the services that have background tasks. A shutdown computes
/// the order in which tasks stop from this snapshot.
///
/// The live graph can change at any moment, because a closure registered with `delegate` adds a dependency whenever
/// it resolves a new service. With one snapshot, the stop order and the [`Dependents`] cannot contradict each other.
pub(super) struct TaskGraph {
    /// The edges of the dependency graph: for each service's node, the nodes of its direct dependencies. These
    /// include the dependencies that the service takes through a handle such as `Lazy`.
    dependencies: Vec<Vec<usize>>,
    /// For each background task, the index in the dependency graph of the service that owns the task.
    task_nodes: Vec<usize>,
}

impl TaskGraph {
    pub fn new(plan: &Plan, tasks: &[RunningTask]) -> Self {
        let mut dependencies = Vec::new();
        for node in 0..plan.wiring.nodes.len() {
            let edges = plan.dependencies(node);
            dependencies.push(edges.into_iter().map(|(target, _)| target).collect());
        }
        Self { dependencies, task_nodes: tasks.iter().map(|task| task.node).collect() }
    }

    /// Returns the indexes of the tasks in the order in which they stop: a task comes before the tasks
    /// that it depends on, and otherwise the task that was registered last comes first.
    pub fn stop_order(&self) -> Vec<usize> {
        // `dependents_first` assumes that an entry of its list can depend on a later entry only through a handle.
        // That is not true here, because tasks are listed in order of registration. So mark every edge as a handle.
        dependents_first(&self.task_nodes, &mut |node| {
            self.dependencies[node].iter().map(|&target| (target, true)).collect()
        })
    }
}

/// Tells a shutdown when a background task may stop, by tracking whether all the tasks that depend on that task, at
/// any depth, have stopped.
///
/// Listing the dependents of every task would take quadratic space for a long chain of services. This type keeps a
/// graph of [`Stage`]s (sets of tasks that may stop together) instead. The whole shutdown visits each edge of that
/// graph once.
pub(super) struct Dependents {
    stages: Vec<Stage>,
    /// For each background task, the index of the entry of `stages` that contains the task.
    task_stages: Vec<usize>,
}

/// A node in the graph that orders the stopping of background tasks. A stage contains the tasks of one service, or no
/// tasks. Those tasks may stop once all the stage's predecessors have finished. When the tasks have stopped too, the
/// stage itself has finished.
///
/// Each strongly connected component of the dependency graph becomes a chain of stages. The chain begins with an
/// empty stage, and continues with one stage for each service that has tasks. So services that form a cycle stop one
/// after another.
#[derive(Default)]
struct Stage {
    tasks: Vec<usize>,
    unstopped_tasks: usize,
    unfinished_predecessors: usize,
    /// The indexes of the stages (sets of background tasks) that may not stop until this stage has finished stopping.
    successors: Vec<usize>,
}

impl Stage {
    fn has_finished(&self) -> bool {
        self.unfinished_predecessors == 0 && self.unstopped_tasks == 0
    }
}

impl Dependents {
    /// Creates the tracker for the background tasks in `graph`, none of which has stopped yet. If services depend on
    /// each other in a cycle, their tasks will stop in the order in which `stop_order` lists them.
    pub fn new(graph: &TaskGraph, stop_order: &[usize]) -> Self {
        let components = components_of(&graph.dependencies);
        let node_count = components.len();
        // A component's first stage has the same index as the node that represents the component.
        let mut dependents = Self {
            stages: (0..node_count).map(|_| Stage::default()).collect(),
            task_stages: vec![0; stop_order.len()],
        };

        // Append a stage for each service with tasks to the stages of its component.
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

    /// Returns the background tasks that become free to stop now that the `finished` stages (sets of tasks) have
    /// stopped.
    ///
    /// Each stage that was waiting for one of those stages gets one predecessor fewer to wait for. A stage with no
    /// predecessor and no running task left has finished too, so the update continues from that stage.
    fn release_successors(&mut self, mut finished: Vec<usize>) -> Vec<usize> {
        let mut released_tasks = Vec::new();
        while let Some(stage) = finished.pop() {
            for index in std::mem::take(&mut self.stages[stage].successors) {
                let successor = &mut self.stages[index];
                successor.unfinished_predecessors -= 1;
                if successor.unfinished_predecessors == 0 {
                    released_tasks.extend_from_slice(&successor.tasks);
                }
                if successor.has_finished() {
                    finished.push(index);
                }
            }
        }
        released_tasks
    }
}
