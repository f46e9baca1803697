//! Which tasks must stop before which, because of the dependencies between their services.

use super::tasks::RunningTask;
use crate::engine::plan::linking::Plan;
use crate::wiring::{components_of, dependents_first};

/// A snapshot of the dependencies between a container's services, and of which services have tasks.
///
/// A running delegate can add dependencies at any moment. The shutdown therefore reads them once, so
/// that its list of tasks and its [`Dependents`] cannot contradict each other.
pub(super) struct TaskGraph {
    /// For each node of the wiring, the nodes that it depends on directly or through a handle.
    dependencies: Vec<Vec<usize>>,
    /// For each task, the node of the service that the task belongs to.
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
        // `dependents_first` assumes that only a handle can lead to a later entry of its list. Tasks are
        // listed in order of registration, where any dependency can, so every edge counts as a handle.
        dependents_first(&self.task_nodes, &mut |node| {
            self.dependencies[node].iter().map(|&target| (target, true)).collect()
        })
    }
}

/// Tracks, for each task, whether all the tasks that depend on it, at any depth, have stopped.
///
/// A list of each task's dependents would grow with the square of a chain's length. This type keeps a
/// graph of [`Stage`]s instead, and visits each edge of that graph once in the whole shutdown.
pub(super) struct Dependents {
    stages: Vec<Stage>,
    /// For each task, the index of its stage.
    task_stages: Vec<usize>,
}

/// A set of tasks that may stop once some other stages have finished. A stage has finished when those
/// stages have finished and its own tasks have stopped.
///
/// Each strongly connected component of the wiring has a stage without tasks. One stage follows for each
/// service in the component that has tasks. Services on a cycle therefore stop one after another.
#[derive(Default)]
struct Stage {
    tasks: Vec<usize>,
    unstopped_tasks: usize,
    unfinished_predecessors: usize,
    /// The stages that wait for this stage to finish.
    successors: Vec<usize>,
}

impl Stage {
    fn has_finished(&self) -> bool {
        self.unfinished_predecessors == 0 && self.unstopped_tasks == 0
    }
}

impl Dependents {
    /// Builds the stages for `graph`. `stop_order` decides the order of the services on a cycle.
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

    /// Records that `task` has stopped, and returns the tasks that were waiting only for that.
    /// Call this method once for each task.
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

    /// Tells the successors of the `finished` stages that those stages have finished, which may finish
    /// the successors too. Returns the tasks of all the stages that have no unfinished predecessor left.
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
