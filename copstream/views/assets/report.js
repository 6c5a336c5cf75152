// The report's scenes are in the page.
const { scenes, series } = JSON.parse(byId("data").textContent);
byId("key-label").hidden = series < 2;
if (scenes.length < series) byId("key-text").textContent = `The first ${scenes.length} of ${count(series)} series`;
setOptions(byId("key"), scenes.map((scene) => scene.key ?? "no key"), 0);
byId("key").onchange = () => show(scenes[byId("key").selectedIndex]);
view.opening = "forecast";
show(scenes[0]);
